"""A worksheet's cells as lines of CSV, with all their digits, and with dates as ISO 8601."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fleetform._errors import InputError
from fleetform._files.containers.csv_cells import as_data, quoted
from fleetform._files.containers.sheet_choice import HEAD_ROWS

MAX_ROWS = 2**21  # twice what Excel allows, for the programs that do not know its limit
MAX_CELLS = 2**25  # with the empty ones, which openpyxl makes up wherever a row ends in a far column
_FIRST_REAL_YEAR = 1905  # a clock that has passed 24:00 is a day after the workbook's epoch, in 1900 or 1904
_PERCENT_HEADING = re.compile(r"%|percent|pct", re.I)
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\\.')


def read_rows(path: Path, sheet: Any, load_formulas: Callable[[], Any]) -> Iterator[list[str]]:
    """Each row's texts, without the empty cells at its end. `load_formulas` gives the sheet with its formulas."""
    formulas, cells = _FormulaCheck(path, load_formulas), 0
    in_percent: set[int] = set()  # the columns whose heading says so
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            raise InputError(
                f"{path} is too large: a sheet may have {MAX_ROWS:,} rows and {MAX_CELLS:,} cells; save it as CSV"
            )
        texts = [_text(cell, column in in_percent) for column, cell in enumerate(row)]
        if not all(texts):
            formulas.require_values(number, row)
        if number <= HEAD_ROWS:
            in_percent.update(column for column, text in enumerate(texts) if _PERCENT_HEADING.search(text))
        while texts and not texts[-1]:
            texts.pop()
        yield texts


def csv_lines(rows: Iterator[list[str]]) -> Iterator[str]:
    """Lines of one width, without the empty columns to the left of the table."""
    head = list(islice(rows, HEAD_ROWS))
    margin = min((next(n for n, text in enumerate(row) if text) for row in head if row), default=0)
    width = max(map(len, head)) - margin
    blank_rows, below_header, below_number = 0, False, False
    for row in chain(head, rows):
        cells = row[margin:]
        if not cells:
            blank_rows += 1
            continue
        # In a lone column of samples, an empty cell is a lost sample. Elsewhere an empty row is only spacing.
        is_number = len(cells) == 1 and _is_number(cells[0])
        yield from ["NaN\n" if below_number and is_number else "\n"] * blank_rows
        if len(cells) > 1 and below_header:
            cells[0] = as_data(cells[0])
        yield ",".join(map(quoted, cells)) + "," * (width - len(cells)) + "\n"
        blank_rows, below_header, below_number = 0, below_header or len(cells) == width, is_number


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", text, re.I) is not None


def _text(cell: Any, in_percent: bool) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        if in_percent and "%" in _FORMAT_LITERALS.sub("", cell.number_format):
            return f"{100 * value:.15g}"  # what is shown as 2.1% is stored as 0.021
        if isinstance(value, int) and not cell.number_format.strip("0"):
            return f"{value:0{len(cell.number_format)}}"  # a member that is shown as 007
        return repr(value)
    if isinstance(value, datetime):
        return _date_text(value, cell.number_format)
    if isinstance(value, time):
        return value.isoformat("milliseconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value < timedelta())}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value).strip()


def _date_text(value: datetime, number_format: str) -> str:
    if value.year < _FIRST_REAL_YEAR:
        return value.time().isoformat("milliseconds")
    if value.time() == time() and not re.search("[hs]", number_format, re.I):
        return value.date().isoformat()  # the time of day may stand in the next column
    return value.isoformat(timespec="milliseconds")


class _FormulaCheck:
    """A formula that a script wrote has no value until a spreadsheet program saves it, and would pass for empty."""

    def __init__(self, path: Path, load_formulas: Callable[[], Any]) -> None:
        self._path, self._load = path, load_formulas
        self._rows: Iterator[tuple[int, Sequence[Any]]] | None = None

    def require_values(self, number: int, row: Sequence[Any]) -> None:
        # Only a cell that the file has has a column. A formula that gave an empty text has another type.
        doubtful = [cell for cell in row if cell.value is None and cell.data_type == "n" and hasattr(cell, "column")]
        if not doubtful:
            return
        if self._rows is None:
            sheet = self._load()
            sheet.reset_dimensions()
            self._rows = enumerate(sheet.iter_rows(), 1)
        formulas = next(cells for each, cells in self._rows if each == number)
        for cell in doubtful:
            if formulas[cell.column - 1].data_type == "f":
                raise InputError(
                    f"{self._path}: the formula in {cell.coordinate} has no stored value; "
                    "open the workbook in a spreadsheet program, and save it"
                )
