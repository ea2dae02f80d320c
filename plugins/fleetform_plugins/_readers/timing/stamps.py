"""Dates and times of day in a recording's rows, turned into seconds.

A parser that is called for each row would take ten times as long as the rest of the reading. But stamps come in few
shapes. So each shape is matched once, and its fields are then read from all its rows at a time.
"""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, time

import numpy as np

from fleetform import InputError
from fleetform._files.text import is_empty
from fleetform._units import DAY_S, HOUR_S
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.timing.clock import Clock

STAMP_BYTES = 64
_MONTHS = ("jan", "feb", "mar|mrz|m.r", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}  # most others name several zones

# A blank within a stamp may be an underscore, as `glued` leaves it.
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?[ _]+)?"
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[T _]\d)",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
    rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
    rf"(?P<day>\d\d?)\.?[-/ _]?{_NAME}[-/ _,]*{_YEAR}",
    rf"{_NAME}[-/ _]+(?P<day>\d\d?)[-/ _,]+{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ _]{_NAME}[-/ _](?P<day>\d\d?)",
)
_FRACTION = r"(?:[.,](?P<fraction>\d+)|:(?P<millis>\d{3}))?"
_HALF = r"(?:[ _]?(?P<half>[ap])\.?m\.?)?"
_ZONE = r"(?:[ _]?(?P<zone>z|utc|gmt|[a-z]{1,3}[ed-s][tz]))?(?:[ _]?(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)?"
_CLOCK = rf"(?P<hour>\d{{1,3}}):(?P<minute>\d\d?)(?::(?P<sec>\d\d?){_FRACTION})?{_HALF}{_ZONE}"
_COMPACT_CLOCK = rf"(?P<hour>\d\d)[-.]?(?P<minute>\d\d)[-.]?(?P<sec>\d\d){_FRACTION}{_ZONE}"
_TIMED = (
    *(rf"{_WEEKDAY}{day}(?:T|,?[ _]+|[-:]){clock}" for day in _DATES for clock in (_CLOCK, _COMPACT_CLOCK)),
    rf"{_WEEKDAY}{_NAME}[ _]+(?P<day>\d\d?)[ _]+{_CLOCK}[ _]+(?P<year>\d{{4}})",
    r"(?P<minute>\d+):(?P<sec>\d\d)[.,](?P<fraction>\d+)",
    rf"(?:(?P<days>\d+)[ _]days?,?[ _])?{_CLOCK}",
)
_SHAPES = [re.compile(pattern, re.I | re.A) for pattern in _TIMED]
_DATE_ALONE = re.compile(_WEEKDAY + "(?:" + re.sub(r"\?P<\w+>", "?:", "|".join(_DATES)) + ")", re.I | re.A)
ANY_STAMP = "(?i:" + re.sub(r"\?P<\w+>", "?:", "|".join(_TIMED)) + ")"


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) >= STAMP_BYTES or not re.search(r"\d:\d|\d[Tt _]\d\d[-.]?\d\d[-.]?\d\d", cell):
        return None
    return next(filter(None, (shape.fullmatch(cell) for shape in _SHAPES)), None)


def is_time(cell: str) -> bool:
    """Whether a cell is a time of day, with or without a date."""
    return _match(cell) is not None


def is_date(cell: str) -> bool:
    """Whether a cell is a date without a time of day."""
    return _DATE_ALONE.fullmatch(cell) is not None


def is_dated(cell: str) -> bool:
    match = _match(cell)
    return match is not None and "year" in match.groupdict()


def as_stamps(cells: Iterable[str]) -> np.ndarray:
    return np.array([cell.encode("ascii", "replace") for cell in cells], dtype=f"S{2 * STAMP_BYTES}")


class _Fields:
    """The fields of stamps that have one shape."""

    def __init__(self, match: re.Match[str], characters: np.ndarray) -> None:
        self.texts = {name: text for name, text in match.groupdict().items() if text}
        self._match, self._characters = match, characters

    def number(self, name: str) -> np.ndarray:
        """0 for a field that the shape lacks."""
        begin, end = self._match.span(name) if name in self.texts else (0, 0)
        return np.asarray((self._characters[:, begin:end] - ord("0")) @ 10.0 ** np.arange(end - begin)[::-1])

    def seconds_of_day(self) -> np.ndarray:
        """In UTC, and so perhaps outside the day. NaN where there is no such time."""
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("sec")
        if half := self.texts.get("half"):
            hour = hour % 12 + 12 * (half.lower() == "p")
        fraction = self.number("fraction") / 10.0 ** len(self.texts.get("fraction", "")) + self.number("millis") / 1e3
        offset_s = (HOUR_S * self.number("zh") + 60 * self.number("zm")) * (-1 if self.texts.get("sign") == "-" else 1)
        if "sign" not in self.texts:
            offset_s += HOUR_S * _ZONE_HOURS.get(self.texts.get("zone", "").lower(), 0)
        seconds = DAY_S * self.number("days") + HOUR_S * hour + 60 * minute + second - offset_s + fraction
        possible = (second <= 60) & ((minute < 60) | ("hour" not in self.texts))
        return np.where(possible, seconds, np.nan)

    def date_codes(self) -> np.ndarray:
        """As yyyymmdd. Where the order of day and month is open, the day is taken to come first."""
        year = self.number("year") + 2000 * (len(self.texts["year"]) == 2)
        month = self.number("month") + self.number("second")
        if name := self.texts.get("name"):
            month += next(n for n, spelling in enumerate(_MONTHS, 1) if re.match(spelling, name, re.I))
        return np.asarray(10000 * year + 100 * month + self.number("day") + self.number("first")).astype(np.int64)


class StampReader:
    """Gives seconds from the midnight that began the first date, so that floats keep even nanoseconds."""

    def __init__(self, example: str, name: str, notices: Notices) -> None:
        self._name, self._notices = name, notices
        self._example = match.groupdict() if (match := _match(example)) else {}
        self._first_dates: dict[bool, date] = {}  # by whether the day comes first, while that may be so
        self._unknown_zone = ""

    def clock(self) -> Clock:
        fields = self._example
        if "year" in fields:
            return Clock(self._name, 1.0, self._zero, is_text=True)
        if "hour" not in fields:
            return Clock(self._name, 1.0, periods=(HOUR_S,), is_text=True)
        if not fields["sec"]:  # 12:30 may be hours and minutes, or minutes and seconds
            return Clock(self._name, None, periods=(DAY_S, 60 * HOUR_S), is_text=True)
        return Clock(self._name, 1.0, periods=(DAY_S / 2, DAY_S), is_text=True)

    def seconds(self, stamps: np.ndarray, place: Callable[[int], str]) -> np.ndarray:
        """NaN for an empty stamp. `stamps` holds bytes, and `place` names the line of one, given its index."""
        stamps = np.strings.strip(stamps)
        width = max(int(np.strings.str_len(stamps).max(initial=0)), 1)
        characters = stamps.astype(f"S{width}").view(np.uint8).reshape(-1, width)
        is_digit = characters - np.uint8(ord("0")) < 10
        shapes = np.where(is_digit, np.uint8(ord("0")), characters).view(f"S{width}").ravel()
        seconds, unread = np.full(len(stamps), np.nan), np.ones(len(stamps), dtype=bool)
        while unread.any():
            first = int(unread.argmax())
            rows = np.flatnonzero(shapes == shapes[first])
            unread[rows] = False
            if is_empty(text := stamps[first].decode("latin-1")):
                continue
            if match := _match(text):
                seconds[rows] = self._of_one_shape(_Fields(match, characters[rows]))
            if (bad := rows[np.isnan(seconds[rows])]).size:
                cell = stamps[bad[0]].decode("latin-1")
                raise InputError(
                    f"{place(int(bad[0]))}: cannot read the time {cell!r}; write it like the others, best as "
                    "2026-03-31 14:05:00.125"
                )
        return seconds

    def _of_one_shape(self, fields: _Fields) -> np.ndarray:
        seconds = fields.seconds_of_day()
        if ("year" in fields.texts) != ("year" in self._example):
            return np.full_like(seconds, np.nan)
        if "year" not in fields.texts:
            return seconds
        if "sign" not in fields.texts and fields.texts.get("zone", "z").lower() not in _ZONE_HOURS:
            self._unknown_zone = fields.texts["zone"]
        codes = fields.date_codes()
        changes = np.flatnonzero(np.diff(codes, prepend=-1))
        days = [self._days(int(code), "first" in fields.texts) for code in codes[changes]]
        return np.asarray(seconds + DAY_S * np.repeat(days, np.diff(changes, append=len(codes))))

    def _days(self, code: int, order_is_open: bool) -> float:
        """Since the first date, or NaN. A second date settles the order: it is the one that puts the two closest."""
        year, month, day = code // 10000, code // 100 % 100, code % 100
        readings = {True: _date(year, month, day), False: _date(year, day, month)}
        dates = {
            day_first: found
            for day_first in self._first_dates or readings
            if (found := readings[day_first or not order_is_open])
        }
        if not dates:
            return np.nan
        firsts = self._first_dates or dates
        days = {day_first: (found - firsts[day_first]).days for day_first, found in dates.items()}
        closest = min(days.values(), key=abs)
        self._first_dates = {day_first: firsts[day_first] for day_first in days if days[day_first] == closest}
        return closest

    def _zero(self) -> datetime | None:
        dates = sorted(set(self._first_dates.values()))
        if len(dates) > 1:
            self._notices.warn(
                f"its date could be {dates[0]} or {dates[1]}, since day/month cannot be told from month/day, so the "
                "recording has no start time; write dates as 2026-03-31, or give the time in a manifest"
            )
        elif self._unknown_zone:
            self._notices.warn(
                f"the zone {self._unknown_zone!r} is not known, so the recording has no start time; write it as an "
                "offset such as +01:00, or give the time in a manifest"
            )
        elif dates:
            return datetime.combine(dates[0], time(), UTC)
        return None


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
