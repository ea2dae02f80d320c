"""Following a live sensor's true rate, and putting its samples on the grid that its baseline was learnt on."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta, Struct

from fleetform._acquire.config import MeasuringConfig

if TYPE_CHECKING:
    from fleetform._signals.arrivals import ArrivalLog, RateEstimate
    from fleetform._signals.resampling import Resampler

_LARGEST_ERROR = 0.05  # beyond this, whatever the tolerance, the sender is no clock that is a little off
_SMALLEST_ERROR = 5e-5  # the host's own crystal is no better, so samples that are this close are left as they are
_TRUSTED_DOUBT = 1e-4
_CLEAR_CHANGE = 8.0  # a rougher estimate still beats one that is off by so many times its doubt
_ROUGHEST_DOUBT = 5e-4
_SPARE_SAMPLES = 64  # for the resampler's reach
Ratio = Annotated[float, Meta(ge=1 - _LARGEST_ERROR, le=1 + _LARGEST_ERROR)]


class ClockState(Struct, frozen=True):
    """Rates as ratios to `nominal_hz`. `reference` is None while it waits to become the first that is measured."""

    nominal_hz: float
    measured: Ratio | None = None
    reference: Ratio | None = 1.0


def stretch_room(block: int) -> int:
    """The most raw samples that a block can take."""
    return int(block * (1 + _LARGEST_ERROR) / (1 - _LARGEST_ERROR)) + _SPARE_SAMPLES


class SampleClock:
    """The sensor's thread drives it. Another may read `state` and `counters`, and call `aim_at_nominal`."""

    def __init__(self, config: MeasuringConfig) -> None:
        self._nominal_hz, self._corrects = config.sensor.rate_hz, config.quality.correct_rate
        self._limit = min(config.quality.rate_tolerance, _LARGEST_ERROR)
        self._measured: float | None = None
        self._reference: float | None = 1.0
        self._arrivals: ArrivalLog | None = None
        self._resampler: Resampler | None = None
        self._stretch_step = 1.0  # as it was when `needed` last answered
        self._is_live = False

    @property
    def state(self) -> ClockState:
        return ClockState(self._nominal_hz, self._measured, self._reference)

    def restore(self, state: ClockState) -> None:
        if state.nominal_hz == self._nominal_hz:
            self._measured, self._reference = state.measured, state.reference

    def aim_at_nominal(self) -> None:
        """For a member whose baseline is learnt afresh."""
        self._reference = 1.0

    @property
    def counters(self) -> dict[str, int]:
        """For the status, whose counts cannot be negative."""
        if (measured := self._measured) is None or not self._is_live:
            return {}
        return {"clock_fast_ppm" if measured >= 1 else "clock_slow_ppm": round(1e6 * abs(measured - 1))}

    def hear(self, count: int, now_s: float) -> None:
        """So many live samples have just come."""
        if self._arrivals is None:
            from fleetform._signals.arrivals import ArrivalLog

            self._arrivals, self._is_live = ArrivalLog(self._nominal_hz), True
        if estimate := self._arrivals.add(count, now_s):
            self._consider(estimate)

    def gap(self) -> None:
        """The rate that was found holds until the next run gives a new one."""
        self._arrivals = self._resampler = None

    def _consider(self, estimate: "RateEstimate") -> None:
        ratio, doubt = estimate
        if abs(ratio - 1) > self._limit + doubt:
            self._measured = None
        elif abs(ratio - 1) <= _LARGEST_ERROR:
            is_clear = doubt <= min(abs(ratio - (self._measured or 1.0)) / _CLEAR_CHANGE, _ROUGHEST_DOUBT)
            if doubt <= _TRUSTED_DOUBT or (is_clear and self._reference):
                self._measured, self._reference = ratio, self._reference or ratio

    @property
    def step(self) -> float:
        """The sensor's samples for each corrected one: exactly 1 if there is nothing to correct."""
        if not (self._corrects and self._is_live and self._measured and self._reference):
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
