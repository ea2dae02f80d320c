"""From samples to checked FRFs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetform._acquire.calibration import Calibration
from fleetform._acquire.config import MeasuringConfig
from fleetform._acquire.thermometer import Thermometer
from fleetform._contracts.sensor import Samples, checked_values
from fleetform._signals import quality
from fleetform._signals.frf import Frf


class Measurement(NamedTuple):
    """`frf` holds the channels that have no fault, and is None if none of it can be trusted."""

    frf: Frf | None
    faults: tuple[str, ...] = ()


class Measurer:
    def __init__(self, config: MeasuringConfig, thermometer: Thermometer | None = None) -> None:
        self.bands: Sequence[tuple[float, float]] = ()  # where coherence matters, once there is a form
        self.counters: Counter[str] = Counter()
        self.rate = quality.RateMeter()
        self._config, self._estimator = config, config.make_estimator()
        self._thermometer = thermometer
        self._calibration = Calibration(config.sensor.channels, config.sensor.calibration)
        self._stretch = np.empty((len(config.sensor.channels), config.frf.block))
        self._filled = 0
        self._faults: dict[int, str] = {}
        self._temperature_sum = self._temperature_weight = 0.0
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
        done, start = [], 0
        while start < len(values):
            wanted = self._estimator.samples_to_next_block
            piece = values[start : start + wanted - self._filled]
            self._stretch[:, self._filled : self._filled + len(piece)] = piece.T
            self._filled += len(piece)
            start += len(piece)
            self._note_temperature(
                self._thermometer.celsius() if self._thermometer else samples.temperature_c, len(piece)
            )
            self._faults |= dict.fromkeys(samples.clipped, quality.CLIPPING)
            if self._filled == wanted:
                done += self._check_and_average()
        return done

    def gap(self) -> None:
        self._filled = 0
        self._estimator.gap()
        self.rate.interrupt()

    def _note_temperature(self, temperature_c: float | None, weight: int) -> None:
        if temperature_c is not None and -100 <= temperature_c <= 200:  # a DS18B20 that is unplugged reads −127
            self._temperature_sum += weight * temperature_c
            self._temperature_weight += weight

    def _check_and_average(self) -> list[Measurement]:
        stretch, self._filled = self._stretch[:, : self._filled], 0
        self._faults = self._calibration.sample_faults(stretch, self._config.quality.min_force_rms) | self._faults
        return [self._finish(frf) for frf in self._estimator.feed(stretch.T)]

    def _finish(self, frf: Frf) -> Measurement:
        config, lines = self._config, self._config.lines
        faults, self._faults = self._faults, {}
        if faults:
            self._estimator.reset()  # overlap or exponential averaging would carry the fault into the next FRF
        temperature_c = self._temperature_sum / self._temperature_weight if self._temperature_weight else None
        self._temperature_sum = self._temperature_weight = 0.0
        frf = replace(frf, member=config.member, temperature_c=temperature_c)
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
