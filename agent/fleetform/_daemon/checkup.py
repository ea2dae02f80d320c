"""A short look at a sensor, for whoever sets it up."""

import contextlib
import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from fleetform._daemon.calibration import Calibration
from fleetform._daemon.config import AgentConfig
from fleetform._daemon.sensor import Samples
from fleetform._errors import InputError, WorkError
from fleetform._signals import quality
from fleetform._signals.h1 import FrfEstimator

_BLOCKS = 8
_LEAST_SAMPLES = 64 * _BLOCKS
_MOST_VALUES = 2**22


class ChannelReport(NamedTuple):
    name: str
    unit: str
    rms: float
    peak: float
    coherence: float | None
    fault: str | None


class Checkup(NamedTuple):
    channels: list[ChannelReport]
    rate_hz: float | None  # None unless the sensor is live
    rate_fault: str | None
    temperature_c: float | None
    counters: Counter[str]


def check_sensor(config: AgentConfig, seconds: float) -> Checkup:
    names, meter, counters = config.sensor.channels, quality.RateMeter(), Counter[str]()
    runs = _listen(config, seconds, meter, counters)
    count = sum(len(run.values) for run in runs)
    if count < _LEAST_SAMPLES:
        heard = "".join(f", {number} {name.replace('_', ' ')}" for name, number in counters.items())
        raise WorkError(
            f"the sensor gave {count} samples in {seconds:g} s{heard}, and {_LEAST_SAMPLES} are needed; "
            "check its power, baud rate, protocol and channels, or raise --seconds"
        )
    if runs[0].values.shape[1:] != (len(names),):
        raise InputError(
            f"the sensor gives samples of shape {runs[0].values.shape}, but sensor.channels names {len(names)}"
        )
    calibration = Calibration(names, config.sensor.calibration)
    values = np.concatenate([run.values for run in runs]).T.astype(float)
    faults = quality.sample_faults(
        values, config.quality.min_force_rms / abs(calibration.gains[0]), calibration.full_scales
    )
    faults |= {channel: quality.CLIPPING for run in runs for channel in run.clipped}
    estimator = FrfEstimator(
        names, config.sensor.rate_hz, block=min(config.frf.block, count // 4), overlap=0.75, averages=None
    )
    estimator.feed(values.T)  # a gap shifts all channels alike, which a rough coherence can bear
    frf = estimator.result()
    if 0 not in faults:
        faults = quality.coherence_faults(frf, (), config.quality.min_coherence) | faults
    levels = (values - values.mean(axis=1, keepdims=True)) * calibration.gains[:, None]
    rows = zip(names, calibration.units(runs[-1].units), levels, [None, *quality.best_coherence(frf)], strict=True)
    return Checkup(
        [
            ChannelReport(name, unit, row.std(), np.abs(row).max(), coherence, faults.get(n))
            for n, (name, unit, row, coherence) in enumerate(rows)
        ],
        meter.rate_hz,
        meter.fault(config.sensor.rate_hz, config.quality.rate_tolerance),
        runs[-1].temperature_c,
        counters,
    )


def _listen(config: AgentConfig, seconds: float, meter: quality.RateMeter, counters: Counter[str]) -> list[Samples]:
    sensor, runs, room = config.make_sensor(), [], _MOST_VALUES
    try:
        with contextlib.closing(sensor), contextlib.suppress(EOFError):
            sensor.open()
            deadline_s = time.monotonic() + seconds
            while time.monotonic() < deadline_s and room > 0:
                samples = sensor.read()
                counters.update({**samples.counts, "gaps": 1} if samples.gap else samples.counts)
                if samples.gap:
                    meter.interrupt()
                if len(samples.values):
                    runs.append(samples)
                    room -= samples.values.size
                    if samples.live:
                        meter.add(len(samples.values), time.monotonic())
    except Exception as error:  # a driver may raise anything
        raise WorkError(f"the sensor failed: {error}") from None
    return runs
