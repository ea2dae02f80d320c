"""Telling which of a workbook's sheets holds its table."""

import re
from collections.abc import Sequence
from enum import IntEnum
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from fleetform._errors import InputError
from fleetform._files.mode_columns import parse_heading

HEAD_ROWS = 200  # titles, the header, and enough rows to judge by
_LONG_TABLE_ROWS = 16  # of numbers: more than a list of sensors or settings has
_LIKE_A_NUMBER = re.compile(r"[-+−]?[.,]?\d")  # dates and times begin so too
_FILE_HEADING = re.compile(r"file[ _]?(name)?", re.I)
_FILE_NAME = re.compile(r".+\.[a-z]\w{0,7}", re.I)


class NoTableError(InputError):
    """The workbook holds only notes, or nothing."""


class _Content(IntEnum):
    NOTES = 0
    FEW_NUMBERS = 1
    TABLE = 2


def choose_sheet(path: Path, sheets: Sequence[Any]) -> Any:
    """The one sheet that is most like a table. A hidden one counts only if none that is shown has numbers."""
    ranks = {}
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state a wrong size, and the rows beyond it would be lost
        if content := _content(_head(sheet)):
            ranks[sheet] = (sheet.sheet_state == "visible", content)
    if not ranks:
        raise NoTableError(
            f"{path} has no sheet with a table of numbers or a `file` column; check that it is the right file"
        )
    best = [sheet for sheet, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1:
        names = ", ".join(repr(sheet.title) for sheet in best[:12])
        raise InputError(
            f"{path} has a table on several sheets ({names}); hide all but one, or save each as a file of its own"
        )
    return best[0]


def looks_like_data(row: list[str]) -> bool:
    return any(_LIKE_A_NUMBER.match(cell) or _FILE_NAME.fullmatch(cell) for cell in row)


def _head(sheet: Any) -> list[list[str]]:
    rows = islice(sheet.iter_rows(values_only=True), HEAD_ROWS)
    texts = (["" if value is None else str(value).strip() for value in row] for row in rows)
    return [row for row in texts if any(row)]


def _content(rows: list[list[str]]) -> _Content:
    numeric_rows = sum(2 * _count_numbers(row) > sum(map(bool, row)) or _count_numbers(row) > 1 for row in rows)
    if numeric_rows >= _LONG_TABLE_ROWS or any(_heads_table(row, below) for row, below in pairwise(rows)):
        return _Content.TABLE
    return _Content.FEW_NUMBERS if numeric_rows else _Content.NOTES


def _count_numbers(row: list[str]) -> int:
    return sum(_LIKE_A_NUMBER.match(cell) is not None for cell in row)


def _heads_table(row: list[str], below: list[str]) -> bool:
    """Whether it is the header of a manifest, a mode table or an FRF table, any of which may be short."""
    if _count_numbers(row):
        return False
    return any(
        (_FILE_HEADING.fullmatch(heading) and _FILE_NAME.fullmatch(cell))
        or ((parse_heading(heading) or heading.lower().startswith("freq")) and _LIKE_A_NUMBER.match(cell))
        for heading, cell in zip(row, below, strict=False)
    )
