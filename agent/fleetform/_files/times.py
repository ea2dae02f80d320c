"""Dates and times as people spell them. One without a zone is taken as UTC."""

import math
import re
import warnings
from array import array
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from fleetform._errors import InputError
from fleetform._files.text import is_empty, tidy
from fleetform._units import DAY_S

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_ISO_START = re.compile(r"[12]\d{3}-")
_NUMERIC_DATE = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)\b(.*)")
_PLAIN_CLOCK = re.compile(r"(?: \d\d:\d\d(?::\d\d)?)?")


def utc_text(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def utc_texts(time_s: np.ndarray) -> list[str]:
    """ISO 8601 for seconds since 1970, with microseconds where there are any. NaN gives an empty string."""
    known = np.isfinite(time_s)
    microseconds = np.rint(np.where(known, time_s, 0) * 1e6).astype(np.int64).astype("datetime64[us]")
    texts = np.datetime_as_string(microseconds).tolist()
    return [f"{text.removesuffix('.000000')}Z" if has else "" for text, has in zip(texts, known, strict=True)]


def from_seconds(time_s: float) -> datetime | None:
    return None if math.isnan(time_s) else UNIX_EPOCH + timedelta(seconds=time_s)


def parse_times(cells: Sequence[str], places: Sequence[str]) -> list[datetime | None]:
    column = TimeColumn()
    column.add(cells, places.__getitem__)
    return [from_seconds(time_s) for time_s in column.seconds()]


class TimeColumn:
    """Times, gathered in batches. Whether day or month comes first is told from the whole column, or else refused."""

    def __init__(self) -> None:
        self._readings = {True: array("d"), False: array("d")}  # by whether the day comes first, while that may be so
        self._doubt: str | None = None  # the first cell on which the two differ

    def add(self, cells: Sequence[str], place: Callable[[int], str]) -> None:
        """`place` names the file and line of a cell, given its index."""
        if (seconds := _iso_seconds(cells)) is not None:
            for reading in self._readings.values():
                reading.extend(seconds)
            return
        for index, cell in enumerate(map(tidy, cells)):
            meanings = self._meanings(cell)
            if not meanings:
                raise InputError(f"{place(index)}: cannot read the time {cell[:80]!r}; write it as 2026-03-31 14:05:00")
            if not self._doubt and max(meanings.values()) > min(meanings.values()):
                self._doubt = f"{place(index)}: {cell!r} could be day/month or month/day; write dates as 2026-03-31"
            self._readings = {day_first: self._readings[day_first] for day_first in meanings}
            for day_first, time_s in meanings.items():
                self._readings[day_first].append(time_s)

    def seconds(self) -> np.ndarray:
        """Since 1970, with NaN for an empty cell."""
        if self._doubt and len(self._readings) > 1:
            raise InputError(self._doubt)
        return np.array(next(iter(self._readings.values())))

    def _meanings(self, cell: str) -> dict[bool, float]:
        """The cell's time under each order of day and month that is still possible, and that it fits."""
        if _NUMERIC_DATE.match(cell):
            times = {day_first: _seconds(cell, day_first) for day_first in self._readings}
        else:
            times = dict.fromkeys(self._readings, math.nan if is_empty(cell) else _seconds(cell, day_first=True))
        return {day_first: time_s for day_first, time_s in times.items() if time_s is not None}


def _iso_seconds(cells: Sequence[str]) -> list[float] | None:
    """The quick way, for cells that are all empty or ISO 8601."""
    if not all(map(_ISO_START.match, filter(None, cells))):
        return None
    try:
        return [_zoned(datetime.fromisoformat(cell)).timestamp() if cell else math.nan for cell in cells]
    except ValueError:
        return None


def _zoned(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _seconds(cell: str, day_first: bool) -> float | None:
    try:
        time_s = _zoned(_spelled(cell, day_first)).timestamp()
        from_seconds(time_s)  # overflows if a zone has put it outside the years 1 to 9999
    except (ValueError, ArithmeticError, OSError, RuntimeWarning):
        return None
    return time_s


@lru_cache(maxsize=64)  # neighbouring rows share their date
def _iso_date(year: str, month: str, day: str) -> str:
    return str(datetime.strptime(f"{year} {month} {day}", "%Y %m %d" if len(year) == 4 else "%y %m %d").date())


def _spelled(cell: str, day_first: bool) -> datetime:
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        return SPREADSHEET_EPOCH + timedelta(seconds=round(DAY_S * float(cell.replace(",", "."))))
    if re.fullmatch(r"\d{9,10}(\.\d+)?|\d{13}", cell):
        return datetime.fromtimestamp(float(cell) / (1000 if float(cell) > 1e11 else 1), UTC)
    if numeric := _NUMERIC_DATE.match(cell):
        first, mark, second, year, rest = numeric.groups()
        day, month = (first, second) if day_first or mark == "." else (second, first)
        cell = _iso_date(year, month, day) + rest
        return datetime.fromisoformat(cell) if _PLAIN_CLOCK.fullmatch(rest) else _freely_spelled(cell)
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        return _freely_spelled(cell)


def _freely_spelled(cell: str) -> datetime:
    from dateutil import parser

    with warnings.catch_warnings():
        warnings.simplefilter("error")  # an unknown zone name
        time, other = (
            parser.parse(cell, default=datetime(year, month, month)) for year, month in ((2000, 1), (2004, 2))
        )
    if time != other:
        raise ValueError("the date is incomplete")
    return time
