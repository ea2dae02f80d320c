"""Dates and times as people spell them. One without a zone is taken as UTC."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from fleetform._errors import InputError

_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)


def utc_text(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def parse_times(cells: Sequence[str], places: Sequence[str]) -> list[datetime | None]:
    """A column of times. Whether day or month comes first is told from the whole column, or else refused."""
    readings, errors = [], []
    for day_first in (True, False):
        try:
            readings.append([_parse(*pair, day_first) if pair[0] else None for pair in zip(cells, places, strict=True)])
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    for cell, place, one, other in zip(cells, places, readings[0], readings[-1], strict=True):
        if one != other:
            raise InputError(f"{place}: {cell!r} could be day/month or month/day; write dates as 2026-03-31")
    return readings[0]


def _parse(cell: str, place: str, day_first: bool) -> datetime:
    try:
        time = _spelled(cell, day_first)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, ArithmeticError, OSError, RuntimeWarning):
        raise InputError(f"{place}: cannot read the time {cell!r}; write it as 2026-03-31 14:05:00") from None


def _spelled(cell: str, day_first: bool) -> datetime:
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(86400 * float(cell.replace(",", "."))))
    if re.fullmatch(r"\d{9,10}(\.\d+)?|\d{13}", cell):
        return datetime.fromtimestamp(float(cell) / (1000 if float(cell) > 1e11 else 1), UTC)
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        from dateutil import parser

    if numeric := re.match(r"(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)\b(.*)", cell):
        first, mark, second, year, rest = numeric.groups()
        day, month = (first, second) if day_first or mark == "." else (second, first)
        cell = (
            f"{datetime.strptime(f'{year} {month} {day}', '%Y %m %d' if len(year) == 4 else '%y %m %d').date()}{rest}"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # an unknown zone name
        time, other = (
            parser.parse(cell, default=datetime(year, month, month)) for year, month in ((2000, 1), (2004, 2))
        )
    if time != other:
        raise ValueError("the date is incomplete")
    return time
