"""Mode tables: CSV with the natural frequencies of one measurement in each row."""

import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from fleetform._errors import InputError
from fleetform._files.cells import is_number
from fleetform._files.circumstances import (
    GROUP,
    SPELLINGS,
    CircumstanceColumns,
    Circumstances,
    find_columns,
    is_vague_temperature,
    letters,
    other_columns,
)
from fleetform._files.mode_columns import ModeColumns, Quantity, parse_heading
from fleetform._files.sheets import MAX_BYTES, TITLE_LINES, Batch, Header, possible_headers, read_batches, read_head
from fleetform._files.table_output import writing_table
from fleetform._files.tables import escaped_cell, is_derived
from fleetform._files.text import is_larger, open_text, split_cells
from fleetform._files.times import utc_texts
from fleetform._modes.table import ModeTable
from fleetform._signals.conditions import TEMPERATURE, condition_key

FORMAT = 1
MAX_CELLS = 2**25  # 256 MiB as numbers
_COLDEST_C, _HOTTEST_C = -150, 200  # as for an FRF: a temperature in kelvin lies beyond
_FORMAT_LINE = re.compile(r'[\s"]*#\s*fleetform_modes:\s*(\d{1,9})')
_SPELLINGS = {**SPELLINGS, "time": tuple(name + zone for name in SPELLINGS["time"] for zone in ("", "utc"))}
_FRF_PARTS = ((r"real\w*|re", r"imag\w*|im"), (r"mag\w*|amp\w*|abs|modulus|gain|db", r"phase\w*|angle|arg"))
_CONDITION_PREFIX = "condition_"  # sets apart a condition whose key would head some other column, such as `date`
_ROWS_AT_ONCE = 4096  # in writing, so that a long history is never held as text
_CHARACTERS_AT_ONCE = 2**20
_log = logging.getLogger(__name__)


def is_mode_table(path: Path) -> bool:
    try:
        head = read_head(path)
    except InputError:  # not there, or not text: whoever reads it next will say which
        return False
    return _format_of(head) is not None or _find_header(path, head) is not None


def read_mode_table(path: Path, conditions: Collection[str] = ()) -> ModeTable:
    """A bad cell in a column whose key is in `conditions` is an error. The table need not have those columns."""
    head = read_head(path)
    version = _format_of(head)
    if version is not None and version > FORMAT:
        raise InputError(f"{path} was written by a newer fleetform; upgrade to read it")
    if (header := _find_header(path, head)) is None:
        raise InputError(f"{path} is no mode table: one has a header such as time,f1_hz,f2_hz")
    last_line, ours = _count_lines(header), version is not None
    modes, roles = ModeColumns(header), find_columns(header, _SPELLINGS)
    others = other_columns(header, {*roles.values(), *modes.indices()})
    if ours:
        others = {index: key.removeprefix(_CONDITION_PREFIX) for index, key in others.items()}
    shared = CircumstanceColumns(header, roles, others, {GROUP, *conditions}, unquote if ours else str)
    rows = 0
    short_lines: list[int] = []
    for batch in read_batches(header):
        _check_whole(header, batch, last_line)
        modes.add(batch)
        shared.add(batch)
        rows, short_lines = rows + len(batch.lines), short_lines or batch.short_lines
    if not rows:
        raise InputError(f"{path} has a header but no rows; add a row for each measurement")
    if short_lines:
        _log.warning("%s has fewer cells than the header; its last ones count as empty", header.place(short_lines[0]))
    marks = modes.decimal_marks() | shared.decimal_marks()
    about = shared.finish(marks)
    _check_temperatures(header, about)
    found = modes.finish(about.lines, marks, damping_is_ratio=ours)
    return ModeTable(
        natural_hz=found.natural_hz,
        sd_hz=found.sd_hz,
        damping=found.damping,
        members=np.array(about.members, dtype=object),
        groups=np.array(about.groups, dtype=object),
        time_s=about.time_s,
        conditions=about.conditions,
        source=str(path),
        lines=about.lines,
    )


def _format_of(head: Sequence[str]) -> int | None:
    """The format's number, if fleetform wrote this table."""
    return next((int(match[1]) for line in head[:TITLE_LINES] if (match := _FORMAT_LINE.match(line))), None)


def _find_header(path: Path, head: Sequence[str]) -> Header | None:
    """A title may name modes too, so this is the last such line above the numbers, and if possible no comment."""
    found: Header | None = None
    for index, line in enumerate(head[:TITLE_LINES]):
        comment = line.startswith("#")
        if found and not comment and any(map(is_number, split_cells(line, found.delimiter))):
            break
        if found and comment and not head[found.line - 1].startswith("#"):
            continue
        if "f" in line.lower():
            found = next(filter(_heads_frequencies, possible_headers(path, head, index)), found)
    return found


def _heads_frequencies(header: Header) -> bool:
    """An analyser's preamble may have "F1 (Hz)" too, but a number stands beside that."""
    return not _heads_frf(header) and any(
        (heading := parse_heading(name)) and heading.quantity is Quantity.FREQUENCY and not is_number(beside)
        for name, beside in zip(header.names, (*header.names[1:], ""), strict=True)
    )


def _heads_frf(header: Header) -> bool:
    """An FRF table may number its frequency column too, as in freq1,real1,imag1."""
    if any(letters(name) in _SPELLINGS["time"] for name in header.names):
        return False
    words = re.findall(r"[a-z]+", " ".join(header.names).lower())
    return any(all(any(re.fullmatch(part, word) for word in words) for part in pair) for pair in _FRF_PARTS)


def _count_lines(header: Header) -> int:
    """The number of the line after the last line end. A table that is too large is refused before it is parsed."""
    lines = 1
    if not (too_large := is_larger(header.path, MAX_BYTES)):
        with open_text(header.path) as file:
            lines += sum(text.count("\n") for text in iter(lambda: file.read(_CHARACTERS_AT_ONCE), ""))
    if too_large or lines * len(header.names) > MAX_CELLS:
        raise InputError(
            f"{header.path} is too large: a mode table has at most {MAX_BYTES >> 20} MiB and {MAX_CELLS:,} cells; "
            "split it by group or by year, or drop columns"
        )
    return lines


def _check_whole(header: Header, batch: Batch, last_line: int) -> None:
    """Refuse a file that ends within a row, and a stray quotation mark that has made one cell of many rows."""
    for cells in batch.columns:
        if "\n" not in "".join(cells):
            continue
        for line, cell in zip(batch.lines, cells, strict=True):
            if cell.partition("\n")[2].count(header.delimiter) >= max(1, len(header.names) - 1):
                raise InputError(f"{header.place(line)}: a quotation mark is not closed on this line; delete it")
    if last_line in batch.short_lines:
        raise InputError(f"{header.path} is cut off: its last row, line {last_line}, is incomplete; copy it again")


def _check_temperatures(header: Header, about: Circumstances) -> None:
    temperature_c = about.conditions.get(TEMPERATURE, np.empty(0))
    if (rows := np.flatnonzero((temperature_c < _COLDEST_C) | (temperature_c > _HOTTEST_C))).size:
        raise InputError(
            f"{header.place(about.lines[rows[0]])}: a temperature of {temperature_c[rows[0]]:g} °C is outside "
            f"{_COLDEST_C} to {_HOTTEST_C}; give degrees Celsius, or leave the cell empty"
        )


def write_mode_table(table: ModeTable, path: Path) -> None:
    """Columns that are wholly empty are left out, except the frequencies', which say how many modes there are."""
    columns = _columns_to_write(table)
    with writing_table(path) as file:
        file.write(f"# fleetform_modes: {FORMAT}\n{','.join(columns)}\n".encode())
        for start in range(0, len(table), _ROWS_AT_ONCE):
            cells = (_cells(heading, values[start : start + _ROWS_AT_ONCE]) for heading, values in columns.items())
            # A row of nothing but empty cells would be passed over as blank.
            rows = (",".join(row if any(row) else (*row[:-1], "NaN")) for row in zip(*cells, strict=True))
            file.write("\n".join([*rows, ""]).encode())


def _columns_to_write(table: ModeTable) -> dict[str, np.ndarray]:
    columns = {"time": table.time_s} if np.isfinite(table.time_s).any() else {}
    columns |= {heading: names for heading, names in (("member", table.members), (GROUP, table.groups)) if any(names)}
    for key, values in table.conditions.items():
        if not is_derived(key) and np.isfinite(values).any():
            columns[_condition_heading(condition_key(key))] = values
    quantities = {
        Quantity.FREQUENCY: table.natural_hz,
        Quantity.DEVIATION: table.sd_hz,
        Quantity.DAMPING: table.damping,
    }
    for mode in range(table.natural_hz.shape[1]):
        for quantity, values in quantities.items():
            if quantity is Quantity.FREQUENCY or np.isfinite(values[:, mode]).any():
                columns[quantity.value.format(mode + 1)] = values[:, mode]
    return columns


def _condition_heading(key: str) -> str:
    taken = any(letters(key) in spellings for spellings in _SPELLINGS.values()) or is_vague_temperature(key)
    if key == GROUP:
        raise InputError(f"a condition cannot be named {GROUP!r} in a mode table; rename it")
    if key != TEMPERATURE and (taken or parse_heading(key) or key.startswith(_CONDITION_PREFIX)):
        return _CONDITION_PREFIX + key
    return key


def _cells(heading: str, values: np.ndarray) -> list[str]:
    if heading == "time":
        return utc_texts(values)
    if heading in ("member", GROUP):
        escaped = {name: escaped_cell(name) for name in set(values.tolist())}
        return [escaped[name] for name in values.tolist()]
    return [f"{value:.15g}" if known else "" for value, known in zip(values.tolist(), np.isfinite(values), strict=True)]
