"""Finding the names and the units of a table's columns, in the lines above its data."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fleetform import InputError
from fleetform._files.text import split_cells
from fleetform_plugins._readers.frf_table import find_roles
from fleetform_plugins._readers.lines import is_comment, without_doubled_tabs
from fleetform_plugins._readers.numbers import is_number
from fleetform_plugins._readers.quantities import bare, is_unit, split_unit
from fleetform_plugins._readers.timing.headings import clock_named, names_time
from fleetform_plugins._readers.timing.stamps import is_date, is_time

_TOA5_NAMES, _TOA5_UNITS, TOA5_HEADER_LINES = 1, 2, 4  # the first line is of the logger, the last of its processing


class Headings(NamedTuple):
    names: list[str]
    units: list[str]
    line: int | None  # that of the names, from 0

    def of(self, column: int) -> tuple[str, str]:
        """A column's name and unit, either of which may be empty."""
        name, unit = split_unit(self.names[column]) if column < len(self.names) else ("", "")
        return name, unit or (self.units[column] if column < len(self.units) else "")


def is_toa5(lines: Sequence[str], delimiter: str | None) -> bool:
    """Whether this is the table of a Campbell Scientific logger."""
    return len(lines) >= TOA5_HEADER_LINES and split_cells(lines[0], delimiter)[:1] == ["TOA5"]


def find_headings(
    path: Path, lines: list[str], delimiter: str | None, columns: Sequence[int], typical: list[str]
) -> Headings:
    """The nearest row of names above the data, and the row of units under it. `typical` is a row of the data."""
    if is_toa5(lines, delimiter):
        names, units = (split_cells(lines[number], delimiter) for number in (_TOA5_NAMES, _TOA5_UNITS))
        return Headings(names, units, _TOA5_NAMES)
    units, width = [], len(typical)
    for number in reversed(range(len(lines))):
        row = _cells(lines[number], delimiter, typical)
        cells = [row[column] for column in columns if column < len(row) and row[column]]
        labelled = bool(row) and row[0].lower().rstrip("s:") == "unit"
        if len(cells) < 2 - labelled or any(map(is_number, cells)) or (is_comment(lines[number]) and len(row) != width):
            continue
        above = _cells(lines[number - 1], delimiter, typical) if number else []
        if not units and number and (labelled or all(map(is_unit, cells)) or _are_units_of(row, above, columns)):
            units = [""] * labelled + [bare(cell) for cell in row[labelled:]]
        elif len(row) > columns[-1]:
            return Headings(row, units, number)
        elif delimiter == "," and number == len(lines) - 1:
            raise InputError(
                f"{path}: line {number + 1} has {len(row)} headings, but the rows have {width} cells; "
                "name every column, and if the numbers have decimal commas, save it with semicolons"
            )
    return Headings(units, [], None)  # names such as "N" and "g" look like units


def _are_units_of(row: list[str], above: list[str], columns: Sequence[int]) -> bool:
    """Whether a row holds units, though not all of them are known, since the row above it is likelier the names."""
    if min(len(row), len(above)) <= columns[-1]:
        return False
    cells, names = [row[column] for column in columns], [above[column] for column in columns]
    if not all(names) or any(is_number(name) or is_time(name) or is_date(name) for name in names):
        return False
    if all(bare(cell) != cell for cell in cells if cell):
        return True
    if any(map(names_time, cells)) or find_roles([cell for cell in cells if not is_unit(cell)]):
        return False
    has_axis = any(clock_named(*split_unit(name)) for name in names) or find_roles(names) is not None
    return has_axis or 2 * sum(map(is_unit, cells)) >= len(cells)


def _cells(line: str, delimiter: str | None, typical: list[str]) -> list[str]:
    line = re.sub(r"^\s*(#|%(?![0-9A-F]{2}))+\s*", "", line)
    if delimiter is None:
        return _blank_parted_cells(line, typical)
    row = split_cells(line, delimiter)
    return (delimiter == "\t" and without_doubled_tabs(row, tuple(map(bool, typical)))) or row


def _blank_parted_cells(line: str, typical: list[str]) -> list[str]:
    wide = re.split(r"\s{2,}|\t", line.strip())
    row = wide if len(wide) == len(typical) else re.findall(r"[^\s\"]+(?: [(\[]\S*[)\]])?", line)
    stamp = next((column for column, cell in enumerate(typical) if is_time(cell)), None)
    if stamp is not None and len(row) == len(typical) + 1:  # "Date" and "Time" head the two halves of one stamp
        row[stamp : stamp + 2] = [" ".join(row[stamp : stamp + 2])]
    return row
