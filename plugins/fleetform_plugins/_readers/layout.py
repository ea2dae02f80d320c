"""How a delimited text file is laid out."""

import re
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

HEAD_CHARACTERS = 2**18


@dataclass(frozen=True)
class StampCells:
    """Where a row has its date and its time of day."""

    columns: tuple[int, ...]  # the date's first, if it has a cell of its own; none for a serial monitor's prefix
    name: str
    example: str


@dataclass(frozen=True)
class Layout:
    path: Path
    delimiter: str | None  # None: runs of blanks
    decimal: str
    _: KW_ONLY
    above: tuple[str, ...]  # the lines above the data, without any prefix
    width: int  # cells in a row
    columns: tuple[int, ...]  # the cells that hold numbers
    names: tuple[str, ...]  # of those columns; empty where there is no heading
    units: tuple[str, ...]
    preamble: tuple[str, ...]  # the lines above the data, and "name: value" for a column with one value at its top
    heading_line: str | None = None
    filled: tuple[bool, ...] = ()  # which cells of a typical row are not empty
    cell_units: dict[int, str] = field(default_factory=dict)  # of the columns whose cells read like "0.625 Hz"
    texts: dict[str, str] = field(default_factory=dict)  # a cell of each other column that has digits, by its heading
    stamp: StampCells | None = None
    prefix: re.Pattern[str] | None = None  # what a serial monitor put before each line
    has_blanks_in_cells: bool = False  # although blanks part the cells

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(name or f"ch{n}" for n, name in enumerate(self.names, 1))
