"""The header and rows of a CSV sheet with a row for each measurement: a manifest or a mode table."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fleetform._errors import InputError
from fleetform._files.text import NO_COMMENT, open_text, split_cells, tidy

MAX_BYTES = 256 * 2**20  # some three million rows, which take a quarter of a minute to read
TITLE_LINES = 40  # more than any title or preamble that we have met
_HEAD_CHARACTERS = 2**16  # the title, the header and enough rows to judge it by
_BATCH_CELLS = 2**13  # a cell takes about 60 bytes as text, and 8 once it is a number
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Header:
    path: Path
    line: int  # from 1
    delimiter: str
    names: tuple[str, ...]

    def place(self, line: int | None = None) -> str:
        """A line of this file, for a message: by default the header's own."""
        return f"{self.path}, line {line or self.line}"


class Batch(NamedTuple):
    """Consecutive rows, as one sequence of untidied cells for each heading."""

    lines: list[int]
    columns: list[Sequence[str]]
    short_lines: list[int]  # the rows that lacked their last cells, which count as empty


def read_head(path: Path) -> list[str]:
    with open_text(path) as file:
        return file.read(_HEAD_CHARACTERS).split("\n")


def possible_headers(path: Path, head: Sequence[str], index: int) -> Iterator[Header]:
    """One line of the head, split at each delimiter in turn, the likeliest first."""
    for delimiter in sorted(_DELIMITERS, key=head[index].count, reverse=True):
        yield Header(path, index + 1, delimiter, tuple(split_cells(head[index], delimiter)))


def read_batches(header: Header) -> Iterator[Batch]:
    """The rows under a header, without blank rows, comments and repeats of the header."""
    width, rows = len(header.names), _rows(header)
    while numbered := list(islice(rows, max(1, _BATCH_CELLS // width))):
        short_lines = [line for line, row in numbered if len(row) < width]
        filled = (row if len(row) == width else (row + [""] * width)[:width] for _, row in numbered)
        yield Batch([line for line, _ in numbered], list(zip(*filled, strict=True)), short_lines)


def _rows(header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    width, end = len(header.names), header.line
    with open_text(header.path) as file:
        reader = csv.reader(islice(file, header.line, None), delimiter=header.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                line, end = end + 1, header.line + reader.line_num
                full = len(row) == width and row[0][:1].isalnum()  # so neither blank nor a comment
                if (full and tidy(row[0]) != header.names[0]) or _is_data(header, line, row):
                    yield line, row
        except csv.Error as error:
            raise InputError(f"{header.place(end + 1)}: {error}; check its quotation marks") from None


def _is_data(header: Header, line: int, row: list[str]) -> bool:
    cells = tuple(map(tidy, row))
    if not any(cells) or cells == header.names:
        return False
    if (cells[0] == "#" or cells[0].startswith("# ")) and not row[0].startswith(NO_COMMENT):
        return False
    if any(cells[len(header.names) :]):
        raise InputError(
            f"{header.place(line)}: {len(cells)} cells under {len(header.names)} headings; "
            f"quote a cell that holds {header.delimiter!r}"
        )
    return True
