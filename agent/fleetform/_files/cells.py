"""The numbers and names in a sheet's columns, gathered a batch of rows at a time."""

import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Sequence, Set

import numpy as np

from fleetform._files.sheets import Batch, Header
from fleetform._files.text import UNKNOWN, is_empty, tidy

_MARKS = ".,"
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_LONGEST_NUMBER = 400  # characters: the largest float, written out, has 309
# In 1,234 and 1.234, the mark could be for decimals or for thousands. Any other cell with one mark shows which.
_EITHER_WAY = {mark: rf"[^\S\n]*[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\S\n]*$" for mark in _MARKS}


class Column:
    """`problem` tells of the first cell that cannot be read. Whether that is an error is for the caller to say."""

    def __init__(self, header: Header, index: int) -> None:
        self.header, self.index, self.heading = header, index, header.names[index]
        self.problem: str | None = None

    def add(self, batch: Batch) -> None:
        raise NotImplementedError


class NameColumn(Column):
    """Rows with the same name share one string. `meaning` turns a tidied cell into the name that it stands for."""

    def __init__(self, header: Header, index: int, meaning: Callable[[str], str] = str) -> None:
        super().__init__(header, index)
        self.names: list[str] = []
        self._meaning = meaning
        self._by_cell: dict[str, str] = {}

    def add(self, batch: Batch) -> None:
        cells = batch.columns[self.index]
        for line, cell in zip(batch.lines, cells, strict=True):
            if cell not in self._by_cell:
                self._by_cell[cell] = self._meaning(unicodedata.normalize("NFC", tidy(cell)))
                if UNKNOWN in cell and not self.problem:
                    self.problem = f"{self.header.place(line)}: {cell!r} is in an unknown code page; save it as UTF-8"
        self.names += map(self._by_cell.__getitem__, cells)


class NumberColumn(Column):
    """Empty cells are NaN. A number in a cell may be followed by `unit`, a pattern, which multiplies it by `factor`."""

    def __init__(self, header: Header, index: int, unit: str = "", factor: float = 1.0) -> None:
        super().__init__(header, index)
        self.decimal_marks: set[str] = set()  # those that some cell shows beyond doubt
        self._doubtful: dict[str, tuple[int, str]] = {}  # for each mark, the first line and cell such as 1,234
        self._unit, self._factor = re.compile(f"(?:{unit})$"), factor
        self._values = array("d")

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self._values)

    def add(self, batch: Batch) -> None:
        if self.problem:
            return
        cells = batch.columns[self.index]
        text = "\n".join(cells)
        numbers = _plain_numbers(text, len(cells))
        if numbers is None:
            text, numbers = self._spelled_numbers(cells, batch.lines)
        self._values.extend(numbers)
        self._note_marks(text, batch.lines)

    def doubt(self, sheet_marks: Set[str]) -> str | None:
        """A lone mark was read as decimal. This says where neither the column nor else the sheet bears that out."""
        marks = self.decimal_marks or sheet_marks or {"."}
        for mark, (line, cell) in self._doubtful.items():
            if mark not in marks:
                return (
                    f"{self.header.place(line)}: in {cell!r} under {self.heading!r}, {mark!r} could mark decimals or "
                    "thousands; save the file with decimal points, and without thousands separators"
                )
        return None

    def _spelled_numbers(self, cells: Sequence[str], lines: Sequence[int]) -> tuple[str, list[float]]:
        """The cells without units or thousands separators, one to a line, and their values."""
        bare, numbers = [], []
        for line, cell in zip(lines, map(tidy, cells), strict=True):
            number = self._unit.sub("", cell) if len(cell) <= _LONGEST_NUMBER else cell
            digits = "" if is_empty(cell) else _bare_number(number.rstrip())
            if digits is None:
                self.problem = (
                    f"{self.header.place(line)}: {cell[:40]!r} under {self.heading!r} is not a number; "
                    "correct it, or leave the cell empty"
                )
                break
            bare.append(digits)
            numbers.append(float(digits.replace(",", ".") or "nan") * (1.0 if number == cell else self._factor))
        return "\n".join(bare), numbers

    def _note_marks(self, text: str, lines: Sequence[int]) -> None:
        for mark in _MARKS:
            if mark in self.decimal_marks or mark not in text:
                continue
            if re.search(rf"^(?!{_EITHER_WAY[mark]}).*[{mark}]", text, re.M):
                self.decimal_marks.add(mark)
            elif mark not in self._doubtful:
                row = text.count("\n", 0, text.index(mark))
                self._doubtful[mark] = lines[row], text.split("\n")[row].strip()


def is_number(cell: str) -> bool:
    return _bare_number(cell) is not None


def _plain_numbers(text: str, count: int) -> list[float] | None:
    """The quick way, for `count` cells, one to a line, that are all empty or as `float` reads them."""
    cells = text.replace(",", ".").split("\n")
    if len(cells) != count or "_" in text or "inf" in text.lower():  # `float` would take 1_2 and infinity
        return None
    try:
        return [float(cell) if cell else math.nan for cell in cells]
    except ValueError:
        return None


def _bare_number(cell: str) -> str | None:
    """The cell without what are plainly thousands separators, or None if it is no number."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _NUMBER.fullmatch(cell):
        return cell
    return cell.replace(grouped[1], "") if (grouped := _GROUPED.fullmatch(cell)) else None
