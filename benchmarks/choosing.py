"""The figures of docs/choosing.md: what the block, the averages, the band and the learning time do, when simulated."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import method_picture as rotor
from fleetform import FrfEstimator
from fleetform._modes.factors import DAMPING, FREQUENCY
from fleetform._modes.features import extract
from fleetform_plugins._sensors.blade import Blade
from fleetform_server import backtest, train
from fleetform_server._training.fleet.data import band_models
from fleetform_server._training.resonances import choose_bands
from fleetform_server._training.settings import parse_settings
from fleetform_server._training.survey import survey

RATE_HZ, CHANNELS, FRFS = 200.0, ("force", "tip", "mid"), 100
FORCE_RMS, NOISE_RMS = 10.0, 0.3  # the simulator's
STRETCH = 4096  # the most samples that a blade takes at once
MODE, BAND = 2, (14.0, 17.5)  # the mode near 16 Hz
BLOCKS_AND_AVERAGES = ((1024, 80), (2048, 40), (4096, 20), (8192, 10), (16384, 5), (4096, 80))
BLOCK_FOR_BANDS, ROOMS = (8192, 10), (0.03, 0.1, 0.2)  # a band's room on each side of the mode
LEARN_DAYS = (1, 3, 14)
BLADE = Blade("blade-1", seed=0, sensors=2, rate_hz=RATE_HZ)


def measure(block, averages, rng):
    """FRFs of a blade that never changes, so that all their scatter is the measurement's."""
    estimator, frfs = FrfEstimator(CHANNELS, RATE_HZ, block=block, averages=averages), []
    while len(frfs) < FRFS:
        force = FORCE_RMS * rng.standard_normal(STRETCH)
        response = BLADE.respond(force, BLADE.natural_hz, BLADE.damping)
        frfs += estimator.feed(np.vstack([force, response + rng.normal(0, NOISE_RMS, response.shape)]).T)
    return frfs


def fitted(frfs, band):
    """The scatter of the mode's frequency, and the mean error of its damping, both as shares of the true value."""
    found = survey(frfs, parse_settings({"bands": [band]}), one_channel=False)
    (model,) = band_models(found)
    estimates = [extract(found.grid, (model,), found.grid.cut(frf), frf.averages) for frf in frfs]
    log_hz, log_damping = (
        np.array([each[factor].value[0, 0] for each in estimates]) for factor in (FREQUENCY, DAMPING)
    )
    return log_hz.std(ddof=1), model.damping[0] * np.exp(log_damping.mean()) / BLADE.damping[MODE] - 1


def print_blocks(rng):
    print("| Block | Averages | Seconds | Lines in a half-width | Scatter of frequency | Error of damping |")
    for block, averages in BLOCKS_AND_AVERAGES:
        lines = BLADE.damping[MODE] * BLADE.natural_hz[MODE] * block / RATE_HZ
        scatter, error = fitted(measure(block, averages, rng), BAND)
        seconds = block * averages / RATE_HZ
        print(f"| {block} | {averages} | {seconds:.0f} | {lines:.1f} | {scatter:.3%} | {error:+.0%} |", flush=True)


def print_bands(rng):
    frfs, natural_hz = measure(*BLOCK_FOR_BANDS, rng), BLADE.natural_hz[MODE]
    print("Bands chosen unasked:", ", ".join(f"{low:.4g}:{high:.4g}" for low, high in choose_bands(frfs)))
    for room in ROOMS:
        scatter, _ = fitted(frfs, (natural_hz * (1 - room), natural_hz * (1 + room)))
        print(f"A band of ±{room:.0%}: the frequency scatters by {scatter:.3%}", flush=True)


def print_learning():
    """On the rotor of the picture in docs/method.md."""
    table = rotor.simulate(rotor.DAYS, np.random.default_rng(0), [rotor.FROST], rotor.CRACK_DROP)
    crack_s, cracked = rotor.START_S + rotor.CRACK_DAY * rotor.DAY_S, rotor.MEMBERS[rotor.CRACKED]
    for days in LEARN_DAYS:
        result = backtest(table, learn_days=days)
        raised_s = [each.time.timestamp() for each in result.events if each.member == cracked]
        alarms, hours = sum(each.alarms for each in result.members), (raised_s[0] - crack_s) / 3600
        print(f"Learning for {days} day(s): {alarms} alarm(s), and {cracked}'s {hours:.0f} hours after its crack began")
        print(" ", *train(rotor.simulate(days, np.random.default_rng(0))).training.notes, flush=True)


def main():
    rng = np.random.default_rng(0)
    print("Modes (Hz):", BLADE.natural_hz.round(2), "with damping", BLADE.damping.round(4))
    print_blocks(rng)
    print_bands(rng)
    print_learning()


if __name__ == "__main__":
    main()
