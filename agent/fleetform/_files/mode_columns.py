"""The columns of a mode table that hold its modes: how they are headed, and what values they may have."""

import re
from enum import Enum
from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._files.cells import NumberColumn
from fleetform._files.circumstances import add_or_refuse
from fleetform._files.sheets import Batch, Header
from fleetform._signals.conditions import condition_key

_PERCENT = 0.01
_HIGHEST_HZ = 1e7  # far above any structure's mode, and far below a logger's mark for an overflow
# A mode with more damping than this shows no peak to track, so a column that is mostly higher is in percent.
_HIGHEST_USUAL_DAMPING = 0.25


class Quantity(Enum):
    """Each value is the heading that fleetform writes."""

    FREQUENCY = "f{}_hz"
    DEVIATION = "f{}_sd_hz"
    DAMPING = "damping{}"


class ModeHeading(NamedTuple):
    quantity: Quantity
    mode: int
    unit: str  # "" if none is stated


class Modes(NamedTuple):
    """Each has the shape (rows, modes)."""

    natural_hz: np.ndarray
    sd_hz: np.ndarray
    damping: np.ndarray


_MODE = r"_?(?P<mode>\d{1,4})"
_FREQUENCY = rf"(?:f|fn|freq|frequency){_MODE}"
_DEVIATION = r"(?:sd|std|stdev|sigma)"
_UNIT = r"(?:_?(?:in_)?(?P<unit>[km]?hz|rad(?:_?s|_sec)?|rpm|cpm|percent|pct|ratio))?"
_HEADINGS = (
    (Quantity.FREQUENCY, rf"{_FREQUENCY}{_UNIT}"),
    (Quantity.DEVIATION, rf"{_FREQUENCY}_?{_DEVIATION}{_UNIT}"),
    (Quantity.DEVIATION, rf"{_FREQUENCY}{_UNIT}_{_DEVIATION}"),
    (Quantity.DEVIATION, rf"{_DEVIATION}_?{_FREQUENCY}{_UNIT}"),
    (Quantity.DAMPING, rf"(?:damping|zeta)(?P<ratio>_?ratio)?{_MODE}{_UNIT}"),
)


def parse_heading(heading: str) -> ModeHeading | None:
    key = condition_key(heading.replace("%", " percent "))
    for quantity, pattern in _HEADINGS:
        if match := re.fullmatch(pattern, key):
            unit = match["unit"] or ("ratio" if match.groupdict().get("ratio") else "")
            return ModeHeading(quantity, int(match["mode"]), "percent" if unit == "pct" else unit)
    return None


class ModeColumns:
    """Gathers the frequencies, deviations and damping of every mode under a header."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._columns: dict[tuple[Quantity, int], NumberColumn] = {}
        self._units: dict[NumberColumn, str] = {}
        for index, name in enumerate(header.names):
            if heading := parse_heading(name):
                self._take(index, heading)
        self._count = max(mode for _, mode in self._columns)
        for mode in range(1, self._count + 1):
            if (Quantity.FREQUENCY, mode) not in self._columns:
                raise InputError(
                    f"{header.place()}: there is a column for mode {self._count}, but no f{mode}_hz; "
                    "number the modes 1, 2, 3 and so on, or add that column and leave it empty"
                )

    def indices(self) -> set[int]:
        return {column.index for column in self._columns.values()}

    def decimal_marks(self) -> set[str]:
        return {mark for column in self._columns.values() for mark in column.decimal_marks}

    def add(self, batch: Batch) -> None:
        for column in self._columns.values():
            add_or_refuse(column, batch)

    def finish(self, lines: np.ndarray, sheet_marks: set[str], damping_is_ratio: bool) -> Modes:
        """Many trackers write 0 for what they did not find. That, and the rest of such a mode, become NaN."""
        tables = {quantity: np.full((len(lines), self._count), np.nan) for quantity in Quantity}
        for (quantity, mode), column in self._columns.items():
            if doubt := column.doubt(sheet_marks):
                raise InputError(doubt)
            unit = self._units[column]
            found = (column.values != 0) & (self._columns[Quantity.FREQUENCY, mode].values != 0)
            values = np.where(found, column.values, np.nan)
            if quantity is Quantity.DAMPING:
                values *= _PERCENT if unit == "percent" else 1.0
                _check_damping(column, values, lines, mode, unit_known=damping_is_ratio or bool(unit))
            else:
                wrong = (values < 0) | (values > _HIGHEST_HZ)
                _refuse_rows(column, values, lines, wrong, "is no frequency; give it in Hz, or leave the cell empty")
            tables[quantity][:, mode - 1] = values
        return Modes(tables[Quantity.FREQUENCY], tables[Quantity.DEVIATION], tables[Quantity.DAMPING])

    def _take(self, index: int, heading: ModeHeading) -> None:
        place, name = self._header.place(), self._header.names[index]
        proper, damping = heading.quantity.value.format(heading.mode), heading.quantity is Quantity.DAMPING
        if heading.mode == 0:
            raise InputError(f"{place}: {name!r} counts the modes from 0; number them from 1, as in f1_hz")
        if heading.unit not in (("", "ratio", "percent") if damping else ("", "hz")):
            expected = "as a ratio" if damping else "in Hz"
            raise InputError(f"{place}: the column {name!r} is not {expected}; give it {expected} as {proper}")
        if twin := self._columns.get((heading.quantity, heading.mode)):
            raise InputError(f"{place}: {twin.heading} and {name} both give {proper}; keep one column")
        unit, factor = ("%", 1.0 if heading.unit == "percent" else _PERCENT) if damping else ("(?i:hz)", 1.0)
        column = self._columns[heading.quantity, heading.mode] = NumberColumn(self._header, index, unit, factor)
        self._units[column] = heading.unit


def _check_damping(column: NumberColumn, ratios: np.ndarray, lines: np.ndarray, mode: int, unit_known: bool) -> None:
    remedy = f"if the column is in percent, head it damping{mode}_percent"
    high = ratios > _HIGHEST_USUAL_DAMPING
    if not unit_known and 2 * high.sum() > np.isfinite(ratios).sum():
        _refuse_rows(column, ratios, lines, high, f"is high for a ratio; {remedy}, and if not, damping{mode}_ratio")
    wrong = (ratios < 0) | (ratios > 1)
    _refuse_rows(column, ratios, lines, wrong, f"is no ratio from 0 to 1; leave the cell empty or, {remedy}")


def _refuse_rows(column: NumberColumn, values: np.ndarray, lines: np.ndarray, wrong: np.ndarray, why: str) -> None:
    if wrong.any():
        row = wrong.argmax()
        raise InputError(f"{column.header.place(lines[row])}: {values[row]:g} under {column.heading!r} {why}")
