"""Following a live sensor's true rate, and putting its samples on the grid that its baseline was learnt on."""

import time
from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta, Struct

from fleetform._acquire.config import MeasuringConfig
from fleetform._signals.conditions import DOUBTFUL, DOUBTFUL_SHARE, SAMPLE_RATE

if TYPE_CHECKING:
    from fleetform._signals.arrivals import ArrivalLog, RateEstimate
    from fleetform._signals.resampling import Resampler

_LARGEST_ERROR = 0.05  # beyond this, the sender is no clock that is a little off
_SMALLEST_ERROR = 5e-5  # the host's own crystal is no better, so samples that are this close are left as they are
_TRUSTED_DOUBT = 1e-4  # a quarter of what a healthy blade's frequencies wander by
_CLEAR_CHANGE = 8.0  # a rougher estimate still beats one that is off by so many times its doubt,
_ROUGHEST_DOUBT = 5e-4  # unless it is rougher than this
_TOLD_STEP_PPM = 100  # each change of a counter sends a status, so smaller ones are not told
_LONGEST_SETTLING_S = 60.0  # a rate that cannot be measured by then must not keep a member from being judged
_SPARE_SAMPLES = 64  # for the resampler's reach
Ratio = Annotated[float, Meta(ge=1 - _LARGEST_ERROR, le=1 + _LARGEST_ERROR)]


class ClockState(Struct, frozen=True):
    """Rates as ratios to `nominal_hz`. Samples are brought from the `measured` rate to the `reference`.

    A baseline that was learnt without correction holds the clock's error, and the nominal rate would be a step from
    it. Such a member's `reference` is None, until the first rate that is measured takes its place.
    """

    nominal_hz: float
    measured: Ratio | None = None
    reference: Ratio | None = 1.0


def steady_time_s() -> float:
    """The host's crystal. The plain monotonic clock never steps, but NTP may slew it by several percent."""
    return time.clock_gettime(time.CLOCK_MONOTONIC_RAW) if hasattr(time, "CLOCK_MONOTONIC_RAW") else time.monotonic()


def stretch_room(block: int) -> int:
    """The most raw samples that a block can take."""
    return int(block * (1 + _LARGEST_ERROR) / (1 - _LARGEST_ERROR)) + _SPARE_SAMPLES


class SampleClock:
    """The sensor's thread drives it. Another may read `state` and `counters`, and call `aim_at_nominal`."""

    def __init__(self, config: MeasuringConfig) -> None:
        self._nominal_hz, self._corrects = config.sensor.rate_hz, config.quality.correct_rate
        self._tolerance = config.quality.rate_tolerance
        self._told_ppm: int | None = None
        self._measured: float | None = None
        self._reference: float | None = 1.0
        self._arrivals: ArrivalLog | None = None
        self._resampler: Resampler | None = None
        self._stretch_step = 1.0  # as it was when `needed` last answered
        self._settling_left_s = _LONGEST_SETTLING_S  # 0 once the rate has been measured since the start
        self._heard = self._heard_unsettled = 0  # samples, since the marks were last taken

    @property
    def state(self) -> ClockState:
        return ClockState(self._nominal_hz, self._measured, self._reference if self._corrects else None)

    def restore(self, state: ClockState) -> None:
        if state.nominal_hz == self._nominal_hz:
            self._measured, self._reference = state.measured, state.reference

    def aim_at_nominal(self) -> None:
        """For a member whose baseline is learnt afresh."""
        self._reference = 1.0

    @property
    def counters(self) -> dict[str, int]:
        """For the status, whose counts cannot be negative."""
        if (ppm := self._told_ppm) is None:
            return {}
        return {"clock_fast_ppm" if ppm >= 0 else "clock_slow_ppm": abs(ppm)}

    def hear(self, count: int, now_s: float) -> None:
        """So many live samples have just come."""
        if self._arrivals is None:
            from fleetform._signals.arrivals import ArrivalLog

            self._arrivals = ArrivalLog(self._nominal_hz)
        if (estimate := self._arrivals.add(count, now_s)) and self._is_better(estimate):
            self._adopt(estimate)
        self._heard += count
        if self._settling_left_s > 0:
            self._settling_left_s -= count / self._nominal_hz
            if self._reference is not None:  # otherwise, whatever the rate is, the baseline was learnt with it
                self._heard_unsettled += count

    def take_marks(self) -> dict[str, float]:
        """A mark of doubt on the measurement that has just ended, if much of it came before the rate was measured."""
        is_doubtful = self._corrects and self._heard_unsettled > DOUBTFUL_SHARE * self._heard
        self._heard = self._heard_unsettled = 0
        return {SAMPLE_RATE + DOUBTFUL: 1.0} if is_doubtful else {}

    def gap(self) -> None:
        self._resampler = None
        if self._arrivals:
            self._arrivals.gap()

    def _is_better(self, estimate: "RateEstimate") -> bool:
        """Than the rate in use, which otherwise holds."""
        ratio, doubt = estimate
        is_clear_change = doubt <= min(abs(ratio - (self._measured or 1.0)) / _CLEAR_CHANGE, _ROUGHEST_DOUBT)
        return abs(ratio - 1) <= _LARGEST_ERROR and (doubt <= _TRUSTED_DOUBT or is_clear_change)

    def _adopt(self, estimate: "RateEstimate") -> None:
        ratio, doubt = float(estimate.ratio), estimate.doubt
        self._measured, self._settling_left_s = ratio, 0.0
        ppm = round(1e6 * (ratio - 1))
        if self._told_ppm is None or abs(ppm - self._told_ppm) >= _TOLD_STEP_PPM:
            self._told_ppm = ppm
        # A reference lasts for good, so it must be sure, and a rate that the quality gate lets a baseline have.
        if self._reference is None and doubt <= _TRUSTED_DOUBT and abs(ratio - 1) <= self._tolerance:
            self._reference = ratio

    @property
    def step(self) -> float:
        """The sensor's samples for each corrected one: exactly 1 if there is nothing to correct."""
        is_live = self._arrivals is not None
        if not (self._corrects and is_live and self._measured and self._reference):
            return 1.0
        step = self._measured / self._reference
        return step if self._resampler or abs(step - 1) > _SMALLEST_ERROR else 1.0

    def needed(self, count: int) -> int:
        """How many of the sensor's samples make the next `count` corrected ones."""
        self._stretch_step = self.step
        if self._resampler is None and self._stretch_step != 1:
            from fleetform._signals.resampling import Resampler

            self._resampler = Resampler()
        return self._resampler.needed(count, self._stretch_step) if self._resampler else count

    def corrected(self, buffer: np.ndarray, filled: int, count: int) -> np.ndarray:
        """Those `count` samples, in the place of the `filled` raw ones in a buffer of shape (channels, room)."""
        if self._resampler:
            self._resampler.convert(buffer, filled, count, self._stretch_step)
        return buffer[:, :count]
