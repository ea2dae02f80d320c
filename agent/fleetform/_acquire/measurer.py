"""From samples to checked FRFs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from fleetform._acquire.calibration import Calibration
from fleetform._acquire.condition_means import ConditionMeans
from fleetform._acquire.config import MeasuringConfig
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.readings import sensor_readings
from fleetform._contracts.sensor import Samples, checked_values
from fleetform._signals import quality
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.frf import Frf


class Measurement(NamedTuple):
    """`frf` holds the channels that have no fault, and is None if none of it can be trusted."""

    frf: Frf | None
    faults: tuple[str, ...] = ()


class Measurer:
    def __init__(self, config: MeasuringConfig, gauges: Gauges | None = None) -> None:
        self.bands: Sequence[tuple[float, float]] = ()  # where coherence matters, once there is a form
        self.counters: Counter[str] = Counter()
        self.rate = quality.RateMeter()
        self._config, self._estimator = config, config.make_estimator()
        self._gauges = gauges or Gauges({})
        self._conditions = ConditionMeans(reserved=self._gauges.by_name)
        self._calibration = Calibration(config.sensor.channels, config.sensor.calibration)
        self._stretch = np.empty((len(config.sensor.channels), config.frf.block))
        self._filled = 0
        self._faults: dict[int, str] = {}
        self._units: tuple[str, ...] = ()

    def feed(self, samples: Samples, now_s: float) -> list[Measurement]:
        values = checked_values(samples, len(self._stretch))
        self.counters.update(samples.counts)
        self._units = samples.units or self._units
        if samples.gap:
            self.counters["gaps"] += 1
            self.gap()
        if samples.live and values.size:
            self.rate.add(len(values), now_s)
        readings = self._gauges.overrule(sensor_readings(samples))
        done, start = [], 0
        while start < len(values):
            wanted = self._estimator.samples_to_next_block
            piece = values[start : start + wanted - self._filled]
            self._stretch[:, self._filled : self._filled + len(piece)] = piece.T
            self._filled += len(piece)
            start += len(piece)
            self._conditions.add(readings, len(piece))
            self._faults |= dict.fromkeys(samples.clipped, quality.CLIPPING)
            if self._filled == wanted:
                time = _time_before(samples.time, (len(values) - start) / self._config.sensor.rate_hz)
                done += self._check_and_average(time)
        return done

    def gap(self) -> None:
        self._filled = 0
        self._estimator.gap()
        self.rate.interrupt()

    def _check_and_average(self, time: datetime | None) -> list[Measurement]:
        stretch, self._filled = self._stretch[:, : self._filled], 0
        self._faults = self._calibration.sample_faults(stretch, self._config.quality.min_force_rms) | self._faults
        if frfs := self._estimator.feed(stretch.T):
            # A new buffer takes no memory until it is written to, which leaves that to the FRF on its way out.
            self._stretch = np.empty_like(self._stretch)
        return [self._finish(frf, time) for frf in frfs]

    def _finish(self, frf: Frf, time: datetime | None) -> Measurement:
        config, lines = self._config, self._config.lines
        faults, self._faults = self._faults, {}
        if faults:
            self._estimator.reset()  # overlap or exponential averaging would carry the fault into the next FRF
        conditions = self._conditions.take()
        temperature_c = conditions.pop(TEMPERATURE, None)
        frf = replace(
            frf,
            member=config.member,
            group=config.group or "",
            time=time,
            temperature_c=temperature_c,
            conditions=conditions,
        )
        frf = self._calibration.apply(frf.between(*frf.frequency_hz[[lines[0], lines[-1]]]), self._units)
        if 0 not in faults:
            faults = quality.coherence_faults(frf, self.bands, config.quality.min_coherence) | faults
        texts = [f"{config.sensor.channels[channel]}: {text}" for channel, text in sorted(faults.items())]
        if wrong_rate := self.rate.fault(config.sensor.rate_hz, config.quality.rate_tolerance):
            texts.append(wrong_rate)
        good = [row for row in range(len(frf.channels)) if row + 1 not in faults]
        if texts:
            self.counters["faulty_measurements"] += 1
        return Measurement(frf.only(good) if good and 0 not in faults and not wrong_rate else None, tuple(texts))


def _time_before(time: object, seconds: float) -> datetime | None:
    """So long before a sensor's time, in UTC, which a time without a zone is taken to be. None if it is no time."""
    if not isinstance(time, datetime):
        return None
    try:
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC) - timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return None
