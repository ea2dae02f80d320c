"""Modes from ten minutes of wind, against covariance-driven subspace identification.

The bands are those that fleetform proposes. Narrower ones are less precise, since they show less of the wind's slope.
"""

import os

import numpy as np

from fleetform._modes.ambient.identify import identify
from fleetform_server._training.ambient_bands import propose_bands
from fleetform_server._training.ambient_modes import usual_modes
from speed.timing import best_times
from support.wind import BLADE, RATE_HZ, blown, spectrum_of

RECORDS, PILOTS = 60, 6
BLOCK_ROWS, HIGHEST_ORDER = 30, 40  # the lags then span two periods of the lowest mode
TRUE_HZ = np.array([mode.natural_hz for mode in BLADE])
BOUND = np.sqrt([mode.damping / (2 * np.pi * mode.natural_hz * 600) for mode in BLADE])  # of any estimate's scatter


def stable_poles_hz(samples):
    """The steps of pyOMA2's `SSI.run` with its default criteria, which as a class would need a plotting library."""
    os.environ |= {"TQDM_DISABLE": "1", "PYOMA_LOG_LEVEL": "ERROR"}
    from pyoma2.functions import gen, ssi

    hankel, _ = ssi.build_hank(samples.T, samples.T, BLOCK_ROWS, "cov")
    observability, states, outputs, _ = ssi.SSI_fast(hankel, BLOCK_ROWS, HIGHEST_ORDER)
    hz, damping, shapes, *_ = ssi.SSI_poles(observability, states, outputs, HIGHEST_ORDER, 1 / RATE_HZ, xi_max=0.2)
    for criterion in (gen.HC_MPC, gen.HC_MPD):
        hz, damping, shapes = gen.applymask([hz, damping, shapes], criterion(shapes, 0.5), shapes.shape[2])
    stable = gen.SC_apply(hz, damping, shapes, 0, HIGHEST_ORDER, 1, 0.05, 0.1, 0.05)
    return hz[stable == 1]


def with_pyoma(samples):
    """Each mode is the median of the stable poles within its true half-width, which fleetform is not told."""
    poles_hz = stable_poles_hz(samples)
    return [np.median(poles_hz[np.abs(poles_hz / hz - 1) < damping]) for hz, damping, _ in BLADE]


def scatter_over_bound(found_hz):
    return np.mean(np.sqrt(np.mean((np.array(found_hz) / TRUE_HZ - 1) ** 2, axis=0)) / BOUND)


def ambient():
    rng = np.random.default_rng(0)
    pilots = [spectrum_of(blown(rng)) for _ in range(PILOTS)]
    bands = [usual_modes(pilots, *band) for band in propose_bands(pilots)]

    def with_fleetform(samples):
        spectrum = spectrum_of(samples)
        return [identify(spectrum, band).natural_hz[0] for band in bands]

    records = [blown(rng, level=10 ** rng.uniform(-0.5, 0.5), slope=rng.uniform(-1.1, -0.5)) for _ in range(RECORDS)]
    ours, theirs = (scatter_over_bound(list(map(method, records))) for method in (with_fleetform, with_pyoma))
    our_s, their_s = best_times(lambda: with_fleetform(records[0]), lambda: with_pyoma(records[0]), rounds=8)
    yield f"{our_s * 1e3:.1f} ms: {their_s / our_s:.1f}× as fast as pyOMA2's SSI-cov (5)", their_s >= 5 * our_s
    yield f"frequencies scatter {ours:.2f}× the least possible, and pyOMA2's {theirs:.2f}× (no more)", ours <= theirs
