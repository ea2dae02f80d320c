"""Numbers as spreadsheets and loggers write them."""

import re
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-"})
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,' ’]\d+)*\.?|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}' ’]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def parse_number(cell: str, decimal: str) -> float:
    """Raises ValueError unless the cell is a number with this decimal mark, or marks a missing value."""
    if cell.lower() in MISSING:
        return float("nan")
    other = "." if decimal == "," else ","
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[{other}' ’]", "", cell)
    if other in cell or not is_number(cell):
        raise ValueError(cell)
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def decimal_mark(numbers: Iterable[str]) -> str | None:
    """The mark that these cells use. None if every one could be read either way, as 1,234 can."""
    unsure = False
    for cell in numbers:
        fits = {mark for mark in ".," if _parses(cell, mark)}
        if len(fits) == 1:
            return fits.pop()
        unsure |= "," in cell
    return None if unsure else "."


def _parses(cell: str, decimal: str) -> bool:
    try:
        parse_number(cell, decimal)
    except ValueError:
        return False
    return True
