"""Reading the numbers and stamps of a delimited text file, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TextIO

import numpy as np

from fleetform import InputError
from fleetform._files.text import is_empty, open_text, split_cells
from fleetform_plugins._readers.layout import HEAD_CHARACTERS, Layout
from fleetform_plugins._readers.lines import begins_data, glued, is_comment, split_prefix, without_doubled_tabs
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.numbers import is_number, parse_number
from fleetform_plugins._readers.quantities import split_quantity, unit_ratio
from fleetform_plugins._readers.timing.stamps import STAMP_BYTES, as_stamps, is_time

_HIDDEN_POINT = "\x01"  # stands for a point while decimal commas are made points, so that no number may hold one


class Rows(NamedTuple):
    values: np.ndarray  # (rows, numeric columns)
    stamps: np.ndarray | None  # bytes, if the layout has stamps
    lines: Sequence[int]
    follows_header: bool = False  # one that the logger wrote again


def read_rows(layout: Layout, notices: Notices, header_may_repeat: bool = True) -> Iterator[Rows]:
    """Empty rows, comments and text below the data are passed over."""
    careful = _CarefulParser(layout, notices, header_may_repeat)
    with open_text(layout.path, legacy="cp1252") as file:
        for _ in layout.above:
            file.readline()
        number = len(layout.above) + 1
        for text in _whole_lines(file, layout):
            prefixes: Sequence[str] = ()
            if layout.prefix:
                prefixes, rests = zip(*(split_prefix(line, layout.prefix) for line in text.split("\n")), strict=True)
                text = "\n".join(rests)
            numbers = range(number, number + text.count("\n") + 1)
            if not careful.is_amid_text and (rows := _parse_clean(text, prefixes, numbers, layout)):
                careful.short = None
                yield rows
            else:
                yield from careful.parse(text.split("\n"), prefixes, numbers)
            number = numbers.stop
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


def _parse_clean(text: str, prefixes: Sequence[str], numbers: range, layout: Layout) -> Rows | None:
    """NumPy's parser, for a batch in which every row is regular."""
    text = glued(text) if layout.has_blanks_in_cells else text
    cells = text.count(layout.delimiter) + len(numbers) if layout.delimiter else len(text.split())
    if cells != layout.width * len(numbers) or layout.decimal == layout.delimiter or not text.strip():
        return None
    if layout.decimal == ",":
        text = text.replace(".", _HIDDEN_POINT).replace(",", ".")
    stamp_columns = layout.stamp.columns if layout.stamp else ()
    row_type = [("values", float, (len(layout.columns),)), ("stamps", f"S{STAMP_BYTES}", (len(stamp_columns),))]
    try:
        table = np.loadtxt(
            text.split("\n"),
            dtype=row_type,
            delimiter=layout.delimiter,
            usecols=layout.columns + stamp_columns,
            comments=None,
            quotechar='"',
            ndmin=1,
        )
    except ValueError:
        return None
    if len(table) != len(numbers):
        return None
    stamps = _joined_stamps(table["stamps"]) if stamp_columns else as_stamps(prefixes) if layout.stamp else None
    if stamps is not None and not is_time(stamps[-1].decode("latin-1").strip()):
        return None  # it may be a row of totals
    return Rows(np.ascontiguousarray(table["values"]), stamps, numbers)


def _joined_stamps(cells: np.ndarray) -> np.ndarray:
    """From a column of times, or one of dates and one of times."""
    cells = np.ascontiguousarray(cells)
    characters = cells.view(np.uint8)
    characters[characters == ord(_HIDDEN_POINT)] = ord(".")
    if cells.shape[1] == 1:
        return cells[:, 0]
    dates, times = np.strings.strip(cells).T
    return np.asarray(np.strings.add(np.strings.add(dates, b" "), times))


class _Row(NamedTuple):
    values: list[float]
    stamp: str
    line: int


class _CarefulParser:
    """Row by row, naming the line of whatever is wrong."""

    def __init__(self, layout: Layout, notices: Notices, header_may_repeat: bool) -> None:
        self.short: int | None = None  # the last row's line, if it lacks cells
        self._layout, self._notices = layout, notices
        self._text: str | None = None  # why the last row was no data; fine unless data follows
        self._header_again: int | None = None  # the line at which the header was repeated, until data follows
        above = layout.above if header_may_repeat else ()
        self._above = {self._key(line) for line in above}
        self._headings = {self._key(layout.heading_line)} & self._above if layout.heading_line else self._above

    @property
    def is_amid_text(self) -> bool:
        return bool(self._text or self._header_again)

    def parse(self, lines: list[str], prefixes: Sequence[str], numbers: range) -> Iterator[Rows]:
        rows: list[_Row] = []
        follows_header = False
        for index, line in enumerate(lines):
            row = self._row(line, prefixes[index] if prefixes else "", numbers[index])
            if row is None:
                continue
            if self._header_again:
                self._notices.warn("its header is repeated, and was passed over", f"line {self._header_again}")
                if rows:
                    yield self._batch(rows, follows_header)
                rows, follows_header, self._header_again, self._text = [], True, None, None
            elif self._text:
                raise InputError(f"{self._text}; correct it, and keep one table to a file")
            rows.append(row)
        if rows:
            yield self._batch(rows, follows_header)

    def _batch(self, rows: list[_Row], follows_header: bool) -> Rows:
        stamps = as_stamps([row.stamp for row in rows]) if self._layout.stamp else None
        return Rows(np.array([row.values for row in rows]), stamps, [row.line for row in rows], follows_header)

    def _key(self, line: str) -> tuple[str, ...]:
        return tuple(filter(None, split_cells(line, self._layout.delimiter)))

    def _row(self, line: str, prefix: str, number: int) -> _Row | None:
        """None for a line that is no data."""
        layout = self._layout
        row = split_cells(glued(line) if layout.has_blanks_in_cells else line, layout.delimiter)
        if not any(row) or is_comment(line):
            return None
        if (key := tuple(filter(None, row))) in self._above:
            if key in self._headings:
                self._header_again = self._header_again or number
                return None
            self._text = self._text or f"{layout.path}, line {number}: {row[0][:40]!r} is not a number"
            return None
        if layout.delimiter == "\t" and (mended := without_doubled_tabs(row, layout.filled)):
            self._notices.warn("a doubled tab was read as one", f"line {number}")
            row = mended
        place, cells = f"{layout.path}, line {number}", _cells_at(row, layout.columns)
        stamp = " ".join(_cells_at(row, layout.stamp.columns)).strip() if layout.stamp else ""
        if complaint := self._why_no_data(cells, stamp):
            self._text = self._text or f"{place}: {complaint}"
            return None
        if not any(cells):
            return None
        if any(row[layout.width :]):
            raise InputError(f"{place}: {len(row)} cells, where other rows have {layout.width}; correct that row")
        self.short = number if len(row) <= layout.columns[-1] else None
        values = [self._number(cell, column, place) for cell, column in zip(cells, layout.columns, strict=True)]
        return _Row(values, stamp if layout.stamp and layout.stamp.columns else prefix, number)

    def _why_no_data(self, cells: list[str], stamp: str) -> str | None:
        numbers = [split_quantity(cell)[0] for cell in cells] if self._layout.cell_units else cells
        if not begins_data(numbers):
            return f"{cells[0][:40]!r} is not a number"
        # A spoilt stamp in a whole row is reported by the reader of stamps. Other text is a note or a footer.
        whole = all(map(is_number, numbers)) and any(map(str.isdigit, stamp))
        return None if whole or is_empty(stamp) or is_time(stamp) else f"{stamp[:40]!r} is not a time"

    def _number(self, cell: str, column: int, place: str) -> float:
        number, ratio = cell, None
        if usual_unit := self._layout.cell_units.get(column):
            bare_number, unit = split_quantity(cell)
            if ratio := unit_ratio(unit, usual_unit):
                number = bare_number
        try:
            return parse_number(number, self._layout.decimal) * (ratio or 1.0)
        except ValueError:
            example = f"1{self._layout.decimal}5 {usual_unit or ''}".strip()
            raise InputError(f"{place}: {cell[:40]!r} is not a number written like {example}; correct it") from None


def _cells_at(row: list[str], columns: Sequence[int]) -> list[str]:
    return [row[column] if column < len(row) else "" for column in columns]
