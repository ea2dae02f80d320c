"""The work of an agent."""

import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyFRF
from scipy import signal

from fleetform import FrfEstimator, SensorSettings
from fleetform._acquire.measurer import MARGIN_LINES
from fleetform._signals.h1 import BandFrfEstimator
from fleetform._signals.lines import numbers_of, runs_around
from fleetform_plugins._onnx.scorer import OnnxScorer
from fleetform_plugins._sensors.serial.protocol import Options
from fleetform_plugins._sensors.serial.sensor import PROTOCOLS
from fleetform_plugins._sensors.simulator import Simulator
from fleetform_server import train
from speed.timing import best_times
from support.devices import compile_sender, framed_bytes, text_bytes

BLOCK, BLOCKS = 16384, 20
CHANNELS = ("force", *(f"acc{n}" for n in range(10)))
BANDS = [(4, 7), (14, 18), (48, 56)]  # 15 Hz
SIGNALS = np.random.default_rng(0).normal(size=(len(CHANNELS), BLOCK * BLOCKS))


def streaming_h1(estimator=FrfEstimator(CHANNELS)):  # noqa: B008 - an agent makes its estimator once, too
    """A block at a time, as an agent feeds it."""
    (frf,) = [frf for block in np.split(SIGNALS.T, BLOCKS) for frf in estimator.feed(block)]
    return frf


def h1():
    def ffts():
        for start in range(0, BLOCK * BLOCKS, BLOCK):
            np.fft.rfft(SIGNALS[:, start : start + BLOCK])

    def with_scipy():
        welch = {"nperseg": BLOCK, "noverlap": 0}
        cross, power = signal.csd(SIGNALS[0], SIGNALS[1:], **welch)[1], signal.welch(SIGNALS, **welch)[1]
        return cross / power[0], np.abs(cross) ** 2 / power[0] / power[1:]

    def with_pyfrf():
        theirs = pyFRF.FRF(
            800, SIGNALS[None, :1], SIGNALS[None, 1:], window="hann", fft_len=BLOCK, nperseg=BLOCK, noverlap=0
        )
        return theirs.get_H1(), theirs.get_coherence()

    np.testing.assert_allclose(streaming_h1().values[:, 2:], with_scipy()[0][:, 2:], rtol=1e-8)
    runs, watching = runs_around(BANDS, 800 / BLOCK, range(BLOCK // 2 + 1), MARGIN_LINES), BandFrfEstimator(CHANNELS)
    watching.keep(runs)
    for name in ("values", "coherence"):
        of_bands, of_all = getattr(streaming_h1(watching), name), getattr(streaming_h1(), name)
        np.testing.assert_allclose(of_bands, of_all[:, numbers_of(runs)], rtol=1e-9)
    banded, ours, bare = best_times(lambda: streaming_h1(watching), streaming_h1, ffts, rounds=40)
    scipy_s, pyfrf_s = best_times(with_scipy, with_pyfrf, rounds=3)
    yield f"three bands, {banded * 1e3:.1f} ms: {banded / bare:.2f}× the bare FFTs (at most 1.3)", banded <= 1.3 * bare
    yield f"all lines, {ours * 1e3:.1f} ms: {ours / bare:.2f}× the bare FFTs (at most 1.4)", ours <= 1.4 * bare
    yield (
        f"{scipy_s / ours:.1f}× as fast as SciPy (3.5), {pyfrf_s / ours:.1f}× as fast as pyFRF (2)",
        scipy_s >= 3.5 * ours and pyfrf_s >= 2 * ours,
    )


def scored_frf(in_service):
    """A form of one band and ten sensors, and an FRF for it. In service, the FRFs have times."""
    frfs = []
    for member in "abcd":
        sensor, estimator = (
            Simulator(SensorSettings("simulator", member, 200, CHANNELS, speed=1e9, options={"noise_seed": 0})),
            FrfEstimator(CHANNELS, 200, block=4096),
        )
        for _ in range(20 * 12):
            samples = sensor.read()
            time = datetime.fromtimestamp(410 * len(frfs), UTC) if in_service else None
            frfs += [
                replace(frf, member=member, temperature_c=samples.temperature_c, time=time)
                for frf in estimator.feed(samples.values)
            ]
    return train(frfs[:-1], bands=[(48, 56)]), frfs[-1]


def score():
    yield _score("separate tests", *scored_frf(in_service=False))
    yield _score("in service", *scored_frf(in_service=True))


def _score(name, form, frf):
    on_onnx = OnnxScorer(form)
    reference, numpy_s, onnx_s = best_times(
        streaming_h1, lambda: [form.score(frf) for _ in range(10)], lambda: [on_onnx(frf) for _ in range(10)]
    )
    return (
        f"{name}, ten sensors: {numpy_s * 100:.2f} ms, {numpy_s / 10 / reference:.3f} of the H1 work (at most 0.1); "
        f"ONNX {onnx_s * 100:.2f} ms",
        numpy_s <= reference,
    )


def serial():
    values = SIGNALS.T[:48_000]
    with tempfile.TemporaryDirectory() as folder:
        streams = {"text": text_bytes(values), "framed": framed_bytes(compile_sender(Path(folder)), 1000 * values)}
    for (name, stream), least in zip(streams.items(), (100, 1000), strict=True):

        def decode(name=name, stream=stream):
            decoder = PROTOCOLS[name](SensorSettings("serial", "a", 800, CHANNELS), Options())
            runs = [
                run for start in range(0, len(stream), 4096) for run in decoder.decode(stream[start : start + 4096])
            ]
            assert sum(len(run.values) for run in runs + decoder.flush()) == len(values)

        speed = len(values) / 800 / best_times(decode, rounds=5)[0]
        yield f"{name}: {speed:,.0f}× real time, in reads of 4 KiB (at least {least})", speed >= least
