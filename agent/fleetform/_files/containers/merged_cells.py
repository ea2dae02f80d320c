"""Cells that are merged down over several rows, as a member's name often is. The file has the value only at the top."""

import re
from collections.abc import Iterator
from typing import Any

from fleetform._files.containers.sheet_choice import looks_like_data

_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")
_LONGEST_MERGE = 64  # bytes of such a tag, which may lie across two pieces
_PIECE_BYTES = 2**20


def fill_merged(sheet: Any, rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """The rows, with a merged value in each that it spans. A heading that spans a row of units is not repeated."""
    merges = _find_merges(sheet)
    spanning: dict[int, tuple[int, str]] = {}  # by column: the last row, and the text
    for number, row in enumerate(rows, 1):
        if spanning := {column: span for column, span in spanning.items() if span[0] >= number}:
            row = _filled(row, {column: text for column, (_, text) in spanning.items()})
        for column, last in merges.get(number, {}).items():
            if column < len(row):
                spanning[column] = last, row[column]
        yield row


def _filled(row: list[str], texts: dict[int, str]) -> list[str]:
    if not looks_like_data(row):
        return row
    padded = row + [""] * (max(texts) + 1 - len(row))
    return [texts.get(column, text) for column, text in enumerate(padded)]


def _find_merges(sheet: Any) -> dict[int, dict[int, int]]:
    """By first row and column, the last row. They are listed after the cells, and openpyxl does not stream them."""
    from openpyxl.utils import column_index_from_string

    merges: dict[int, dict[int, int]] = {}
    with sheet._get_source() as xml:
        tail = b""
        while piece := xml.read(_PIECE_BYTES):
            for letters, first, last in _MERGE.findall(tail + piece):
                merges.setdefault(int(first), {})[column_index_from_string(letters.decode()) - 1] = int(last)
            tail = piece[-_LONGEST_MERGE:]
    return merges
