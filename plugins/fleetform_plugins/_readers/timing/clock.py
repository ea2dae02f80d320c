"""What a column of stamps counts in, and from when."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from fleetform._files.times import SPREADSHEET_EPOCH, UNIX_EPOCH
from fleetform._units import DAY_S

_UNIX_SECONDS = (9.4e8, 4.1e9)  # the years 2000 to 2100
_SPREADSHEET_DAYS = (36526, 73050)  # likewise
_UNIX_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_LONGEST_UNIX_STEP_S = 0.9  # with a longer one, the stamps are likelier a finer counter that has run for long
_SHORTEST_STEP_S = 2e-6  # a shorter one, far from zero, is a fraction of a day
_SECOND_IN_DAYS = 1.01 / DAY_S


@dataclass(frozen=True)
class Clock:
    name: str
    unit_s: float | None = None  # None: not known
    zero: Callable[[], datetime | None] | None = None  # the time that 0 stands for, asked once the head has been read
    periods: tuple[float, ...] = ()  # at which a time of day starts again
    is_text: bool = False  # the stamps are seconds that were worked out from dates or times of day
    counts_samples: bool = False  # and so tells no rate
    unit_is_foreign: bool = False  # the file names a unit that is not known here, so seconds are not to be assumed

    def settled(self, first: float, step: float, whole: bool) -> "Clock":
        """With the unit and the zero that the size of its numbers shows, where its heading left them open."""
        if self.is_text or self.counts_samples:
            return self
        for unit_s in _UNIX_UNITS_S:
            plausible = self.unit_s is None and (step * unit_s < _LONGEST_UNIX_STEP_S or not whole)
            if _UNIX_SECONDS[0] < first * unit_s < _UNIX_SECONDS[1] and (self.unit_s == unit_s or plausible):
                return replace(self, unit_s=unit_s, zero=lambda: UNIX_EPOCH)
        may_be_date = _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]
        if may_be_date and (self.unit_s == DAY_S or (self.unit_s is None and step < _SHORTEST_STEP_S)):
            return replace(self, unit_s=DAY_S, zero=lambda: SPREADSHEET_EPOCH)
        may_be_days = (may_be_date and step < _SECOND_IN_DAYS) or (first > 0.01 and step < _SHORTEST_STEP_S / 2)
        in_doubt = whole or may_be_days or self.unit_is_foreign
        return self if self.unit_s or in_doubt else replace(self, unit_s=1.0)

    def time_of(self, stamp: float) -> datetime | None:
        zero = self.zero() if self.zero else None
        if zero is None or self.unit_s is None:
            return None
        try:
            return zero + timedelta(seconds=stamp * self.unit_s)
        except OverflowError:
            return None

    def spell(self, stamp: float) -> str:
        """For a message."""
        if not self.is_text:
            return f"{stamp:.15g}"
        minutes, seconds = divmod(stamp % DAY_S, 60)
        time = self.time_of(stamp)
        return time.isoformat(" ") if time else f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
