"""From samples to checked FRFs, or checked spectra if the input is ambient."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from fleetform._acquire.calibration import Calibration
from fleetform._acquire.checked_conditions import CheckedConditions
from fleetform._acquire.config import MeasuringConfig
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.sample_clock import SampleClock, stretch_room
from fleetform._contracts.sensor import Samples, checked_values
from fleetform._signals import quality
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.frf import Frf
from fleetform._signals.h1 import BandFrfEstimator
from fleetform._signals.impulsive import ImpulseWatch
from fleetform._signals.lines import Bands, runs_around

if TYPE_CHECKING:
    from fleetform._signals.spectrum import Spectrum

Measured = TypeVar("Measured", Frf, "Spectrum")
MARGIN_LINES = 17  # the check of coherence looks 16 lines past a band


class Measurement(NamedTuple):
    """`frf` holds the channels that have no fault, and is None if none of it can be trusted."""

    frf: "Frf | Spectrum | None"
    faults: tuple[str, ...] = ()


class BaseMeasurer(ABC):
    """What every kind of input shares: counters, the rate, conditions, calibration, and the gate for faults."""

    def __init__(self, config: MeasuringConfig, gauges: Gauges | None = None) -> None:
        # The agent's main thread sets these two, at any moment.
        self.bands: Bands = ()  # where coherence matters, once there is a form
        self.whole_wanted = True  # if not, an FRF may hold only the lines around the bands
        self.counters: Counter[str] = Counter()
        self.rate = quality.RateMeter()
        self._config, self._gauges = config, gauges or Gauges({})
        self.clock, self.conditions = SampleClock(config), CheckedConditions(config, self._gauges)
        self._calibration = Calibration(config.sensor.channels, config.sensor.calibration)
        self._faults: dict[int, str] = {}
        self._units: tuple[str, ...] = ()

    def feed(self, samples: Samples, now_s: float) -> list[Measurement]:
        values = checked_values(samples, len(self._config.sensor.channels))
        self.counters.update(samples.counts)
        self._units = samples.units or self._units
        if samples.gap:
            self.counters["gaps"] += 1
            self.gap()
        if samples.live and values.size:
            self.rate.add(len(values), now_s)
            self.clock.hear(len(values), now_s)
        return self._measure(values, samples, self.conditions.check(samples, len(values), now_s))

    def gap(self) -> None:
        self.rate.interrupt()
        self.clock.gap()

    @abstractmethod
    def _measure(self, values: np.ndarray, samples: Samples, readings: dict[str, float]) -> list[Measurement]: ...

    def _finish_frf(
        self, frf: Frf, time: datetime | None, faults: dict[int, str], bands: Bands | None = None
    ) -> Measurement:
        """`bands` are those that it was measured for, if it may lack the present ones."""
        lines, spacing_hz = self._config.lines, self._config.spacing_hz
        frf = self._labelled(frf, time).between((lines[0] - 0.5) * spacing_hz, (lines[-1] + 0.5) * spacing_hz)
        frf = self._calibration.apply(frf, self._units)
        if 0 not in faults:
            faults = quality.coherence_faults(frf, bands or self.bands, self._config.quality.min_coherence) | faults
        good = [] if 0 in faults else [row for row in range(len(frf.channels)) if row + 1 not in faults]
        return self._measurement(frf, good, faults)

    def _labelled(self, measured: Measured, time: datetime | None) -> Measured:
        """With whose it is, and when and under what conditions it was measured."""
        conditions = self.conditions.take() | self.clock.take_marks()
        temperature_c = conditions.pop(TEMPERATURE, None)
        return replace(
            measured,
            member=self._config.member,
            group=self._config.group or "",
            time=time,
            temperature_c=temperature_c,
            conditions=conditions,
        )

    def _measurement(self, measured: "Frf | Spectrum", good_rows: list[int], faults: dict[int, str]) -> Measurement:
        config = self._config
        texts = [f"{config.sensor.channels[channel]}: {text}" for channel, text in sorted(faults.items())]
        texts += self.conditions.taken_faults
        if wrong_rate := self.rate.fault(config.sensor.rate_hz, config.quality.rate_tolerance):
            texts.append(wrong_rate)
        if texts:
            self.counters["faulty_measurements"] += 1
        return Measurement(measured.only(good_rows) if good_rows and not wrong_rate else None, tuple(texts))


class Measurer(BaseMeasurer):
    """Averages block after block, under a steady force or the wind."""

    def __init__(self, config: MeasuringConfig, gauges: Gauges | None = None) -> None:
        super().__init__(config, gauges)
        self._estimator, self._impulses = config.make_estimator(), ImpulseWatch()
        self._stretch = np.empty((len(config.sensor.channels), stretch_room(config.frf.block)))
        self._filled = 0

    def _measure(self, values: np.ndarray, samples: Samples, readings: dict[str, float]) -> list[Measurement]:
        done, start = [], 0
        while start < len(values):
            wanted = max(self.clock.needed(self._estimator.samples_to_next_block), self._filled)
            piece = values[start : start + wanted - self._filled]
            self._stretch[:, self._filled : self._filled + len(piece)] = piece.T
            self._filled += len(piece)
            start += len(piece)
            self.conditions.add(readings, len(piece))
            self._faults |= dict.fromkeys(samples.clipped, quality.clipping(self._config.ambient))
            if self._filled == wanted:
                time = time_before(samples.time, (len(values) - start) / self._config.sensor.rate_hz)
                done += self._check_and_average(time)
        return done

    def gap(self) -> None:
        self._filled = 0
        self._estimator.gap()
        super().gap()

    def _check_and_average(self, time: datetime | None) -> list[Measurement]:
        stretch, self._filled = self._stretch[:, : self._filled], 0
        faults = self._calibration.sample_faults(stretch, self._config.quality.min_force_rms, self._config.ambient)
        self._faults = faults | self._faults
        if self._config.minds_impulses:
            self._impulses.add_frame(force=stretch[0], response=stretch[1])
        stretch = self.clock.corrected(self._stretch, stretch.shape[1], self._estimator.samples_to_next_block)
        bands = self.bands
        if isinstance(self._estimator, BandFrfEstimator):
            self._follow(self._estimator, bands)
        if frfs := self._estimator.feed(stretch.T):
            # A new buffer takes no memory until it is written to, which leaves that to the FRF on its way out.
            self._stretch = np.empty_like(self._stretch)
        return [self._finish(frf, time, bands) for frf in frfs]

    def _follow(self, estimator: BandFrfEstimator, bands: Bands) -> None:
        """An average that a new form could not score is begun again, so that the next FRF is one that it can."""
        runs = runs_around(bands, self._config.spacing_hz, self._config.lines, MARGIN_LINES)
        if estimator.drop_unless_it_has(runs):
            self.conditions.take()
        estimator.keep(() if self.whole_wanted else runs)

    def _finish(self, measured: "Frf | Spectrum", time: datetime | None, bands: Bands) -> Measurement:
        faults, self._faults = self._faults, {}
        if self._impulses.verdict():
            faults[0] = quality.IMPULSIVE
        if faults:
            self._estimator.reset()  # overlap or exponential averaging would carry the fault into the next FRF
        if isinstance(measured, Frf):
            return self._finish_frf(measured, time, faults, bands)
        return self._finish_spectrum(measured, time, faults)

    def _finish_spectrum(self, spectrum: "Spectrum", time: datetime | None, faults: dict[int, str]) -> Measurement:
        from fleetform._signals.spectrum import ROTOR_SPEED, ROTOR_SPEED_SD

        speed_sd = self.conditions.sd(ROTOR_SPEED)
        spectrum = self._calibration.apply_to_spectrum(self._labelled(spectrum, time), self._units)
        if speed_sd:
            spectrum = replace(spectrum, conditions={**spectrum.conditions, ROTOR_SPEED_SD: speed_sd})
        return self._measurement(spectrum, [row for row in range(len(spectrum.channels)) if row not in faults], faults)


def make_measurer(config: MeasuringConfig, gauges: Gauges | None = None) -> BaseMeasurer:
    if config.hammer:
        from fleetform._acquire.hammer_measurer import HammerMeasurer

        return HammerMeasurer(config, gauges)
    return Measurer(config, gauges)


def time_before(time: object, seconds: float) -> datetime | None:
    """So long before a sensor's time, in UTC, which a time without a zone is taken to be. None if it is no time."""
    if not isinstance(time, datetime):
        return None
    try:
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC) - timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return None
