"""Reading the numbers of a delimited text file, a batch of rows at a time."""

from collections.abc import Iterator
from typing import TextIO

import numpy as np

from fleetform import InputError
from fleetform._files.text import open_text, split_cells
from fleetform_plugins._readers.layout import HEAD_CHARACTERS, Layout, begins_data, is_comment
from fleetform_plugins._readers.numbers import parse_number


def read_rows(layout: Layout) -> Iterator[np.ndarray]:
    """Arrays of shape (rows, numeric columns). Empty rows, comments and text below the data are passed over."""
    careful = _CarefulParser(layout)
    with open_text(layout.path, legacy="cp1252") as file:
        for _ in range(layout.skip):
            file.readline()
        number = layout.skip + 1
        for text in _whole_lines(file, layout):
            lines = text.split("\n")
            values = None if careful.footer else _parse_clean(text, lines, layout)
            if values is None:
                values = careful.parse(lines, number)
            else:
                careful.short = None
            number += len(lines)
            if len(values):
                yield values
    if careful.short:
        raise InputError(f"{layout.path} is cut off: its last row, line {careful.short}, is incomplete; copy it again")


def _whole_lines(file: TextIO, layout: Layout) -> Iterator[str]:
    while text := file.read(HEAD_CHARACTERS):
        rest = file.readline(HEAD_CHARACTERS)
        if len(rest) == HEAD_CHARACTERS:
            raise InputError(
                f"{layout.path} has a line of over {HEAD_CHARACTERS} characters; put each sample on its own row"
            )
        yield (text + rest).removesuffix("\n")


def _parse_clean(text: str, lines: list[str], layout: Layout) -> np.ndarray | None:
    """NumPy's parser, for a batch in which every row is regular."""
    cells = text.count(layout.delimiter) + len(lines) if layout.delimiter else len(text.split())
    if cells != layout.width * len(lines) or (layout.decimal == "," and ("." in text or layout.delimiter == ",")):
        return None
    if layout.decimal == ",":
        lines = text.replace(",", ".").split("\n")
    try:
        return np.loadtxt(
            lines, delimiter=layout.delimiter, usecols=layout.columns, comments=None, quotechar='"', ndmin=2
        )
    except ValueError:
        return None


class _CarefulParser:
    """Row by row, naming the line of whatever is wrong."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.footer: str | None = None  # why the last row was no data; fine unless data follows
        self.short: int | None = None  # the last row's line, if it lacks cells

    def parse(self, lines: list[str], first_number: int) -> np.ndarray:
        layout, rows = self._layout, []
        for number, line in enumerate(lines, first_number):
            row = split_cells(line, layout.delimiter)
            if not any(row) or is_comment(line):
                continue
            place = f"{layout.path}, line {number}"
            cells = [row[column] if column < len(row) else "" for column in layout.columns]
            if not begins_data(cells):
                self.footer = self.footer or f"{place}: {cells[0][:40]!r} is not a number"
            elif any(cells):
                if self.footer:
                    raise InputError(f"{self.footer}; correct it, and keep one table to a file")
                if any(row[layout.width :]):
                    raise InputError(
                        f"{place}: {len(row)} cells, where other rows have {layout.width}; correct that row"
                    )
                self.short = number if len(row) <= layout.columns[-1] else None
                rows.append([self._number(cell, place) for cell in cells])
        return np.array(rows, dtype=float).reshape(-1, len(layout.columns))

    def _number(self, cell: str, place: str) -> float:
        try:
            return parse_number(cell, self._layout.decimal)
        except ValueError:
            example = f"1{self._layout.decimal}5"
            raise InputError(f"{place}: {cell[:40]!r} is not a number written like {example}; correct it") from None
