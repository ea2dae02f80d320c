"""Working out how a delimited text file is laid out, from its first lines."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fleetform import InputError
from fleetform._files.text import open_text, split_cells
from fleetform_plugins._readers.headings import TOA5_HEADER_LINES, Headings, find_headings, is_toa5
from fleetform_plugins._readers.layout import HEAD_CHARACTERS, Layout, StampCells
from fleetform_plugins._readers.lines import PREFIXES, begins_data, glued, is_comment, split_prefix
from fleetform_plugins._readers.lone_column import LEAST_LONE_ROWS, lone_column
from fleetform_plugins._readers.numbers import decimal_mark, is_number
from fleetform_plugins._readers.quantities import split_quantity
from fleetform_plugins._readers.timing.stamps import is_date, is_dated, is_time

_DELIMITERS = ("\t", ";", "|", ",", None)
_SAMPLE_ROWS = 16


def sniff(path: Path) -> Layout:
    with open_text(path, legacy="cp1252") as file:
        text = file.read(HEAD_CHARACTERS)
    lines = text.split("\n")[: -1 if len(text) == HEAD_CHARACTERS else None]
    prefix, example = _find_prefix(_sample(lines))
    if prefix is None:
        return lone_column(path, lines) or _table(path, lines)
    lines = [split_prefix(line, prefix)[1] for line in lines]
    layout = lone_column(path, lines) or _table(path, lines)
    monitor = StampCells((), "the prefix of its lines", example) if is_time(example) else None
    return replace(layout, prefix=prefix, stamp=layout.stamp or monitor)


def _sample(lines: list[str]) -> list[str]:
    """Some lines of the later half, where no preamble reaches."""
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    return filled[len(filled) // 2 :: max(1, len(filled) // (2 * _SAMPLE_ROWS))]


def _find_prefix(sample: list[str]) -> tuple[re.Pattern[str] | None, str]:
    """The kind of prefix that most lines have, and one of its stamps."""
    marked, unmarked = PREFIXES
    for prefix in PREFIXES:
        parts = [(stamp, rest) for stamp, rest in (split_prefix(line, prefix) for line in sample) if is_time(stamp)]
        if 2 * len(parts) <= len(sample):
            continue
        # Without a mark, a stamp is a prefix only if the device parts its cells otherwise. Else it is the first cell.
        if prefix is marked or (prefix is unmarked and _parts_cells_otherwise(sample, [rest for _, rest in parts])):
            return prefix, parts[0][0]
    return None, ""


def _parts_cells_otherwise(lines: list[str], rests: list[str]) -> bool:
    if not any("." in rest or ";" in rest or rest.count(",") > 1 for rest in rests):
        return False  # a lone comma may be a decimal one
    share, delimiter = _best_delimiter(rests)
    return delimiter in (",", ";") and share > _best_delimiter(lines)[0]


def _is_numeric(cell: str) -> bool:
    return is_number(split_quantity(cell)[0]) and not (cell.count(".") == 2 and is_date(cell))


def _split(line: str, delimiter: str | None) -> list[str]:
    return split_cells(line if delimiter else glued(line), delimiter)


def _best_delimiter(sample: list[str]) -> tuple[float, str | None]:
    """The one that makes the largest share of cells into numbers and stamps, and that share."""
    return max(((_readable_share(sample, each), each) for each in _DELIMITERS), key=lambda pair: pair[0])


def _readable_share(lines: list[str], delimiter: str | None) -> float:
    shares = []
    for line in lines:
        row = [cell for cell in _split(line, delimiter) if cell]
        readable = sum(_is_numeric(cell) or is_time(cell) or is_date(cell) for cell in row)
        shares.append(readable / len(row) if readable >= 2 else 0.0)
    return sum(shares) / max(len(shares), 1)


def _columns_of(rows: list[list[str]], fits: Callable[[str], bool]) -> tuple[int, ...]:
    tally = Counter(column for row in rows for column, cell in enumerate(row) if fits(cell))
    return tuple(sorted(column for column, count in tally.items() if 2 * count >= len(rows)))


def _table(path: Path, lines: list[str]) -> Layout:
    sample = _sample(lines)
    share, delimiter = _best_delimiter(sample)
    rows = [_split(line, delimiter) for line in sample]
    columns = _columns_of(rows, _is_numeric)
    if not share or not columns:
        raise InputError(
            f"{path} holds no table of numbers; check that it is the right file. A lone column needs its name above "
            f"it, and {LEAST_LONE_ROWS} samples or more"
        )
    lengths = Counter(map(len, rows))
    typical = max(rows, key=lambda row: (sum(map(_is_numeric, row)), any(map(is_time, row)), lengths[len(row)]))
    stamp_columns = _stamp_columns(rows, typical)
    skip = _first_data_line(lines, delimiter, columns, typical, stamp_columns)
    headings = find_headings(path, lines[:skip], delimiter, sorted(columns + stamp_columns[-1:]), typical)
    cell_units = _cell_units(rows, columns)
    return Layout(
        path,
        delimiter,
        _decimal(path, [*sample, *lines[skip:]], delimiter),
        above=tuple(lines[:skip]),
        width=max(len(typical), len(headings.names)),
        columns=columns,
        names=tuple(headings.of(column)[0] for column in columns),
        units=tuple(cell_units.get(column) or headings.of(column)[1] for column in columns),
        preamble=_preamble(lines[:skip], _split(lines[skip], delimiter), delimiter, headings, columns),
        heading_line=None if headings.line is None else lines[headings.line],
        filled=tuple(map(bool, typical)),
        cell_units=cell_units,
        texts={
            headings.of(column)[0]: cell
            for column, cell in enumerate(typical)
            if column not in columns + stamp_columns and re.search(r"\d", cell) and not is_date(cell)
        },
        stamp=_stamp(stamp_columns, typical, headings),
        has_blanks_in_cells=delimiter is None and any(glued(line) != line for line in sample),
    )


def _stamp_columns(rows: list[list[str]], typical: list[str]) -> tuple[int, ...]:
    """The column of times that changes most often, after that of its dates if they stand apart."""
    times = [column for column in _columns_of(rows, is_time) if column < len(typical) and is_time(typical[column])]
    if not times:
        return ()
    time = max(times, key=lambda column: len({row[column] for row in rows if column < len(row)}))
    dates = [column for column in _columns_of(rows, is_date) if column < len(typical)]
    if dates and not is_dated(typical[time]) and is_time(f"{typical[dates[0]]} {typical[time]}"):
        return dates[0], time
    return (time,)


def _stamp(columns: tuple[int, ...], typical: list[str], headings: Headings) -> StampCells | None:
    if not columns:
        return None
    name = headings.of(columns[-1])[0] or f"column {columns[-1] + 1}"
    return StampCells(columns, name, " ".join(typical[column] for column in columns))


def _cell_units(rows: list[list[str]], columns: tuple[int, ...]) -> dict[int, str]:
    found = {}
    for column in columns:
        units = [unit for row in rows if column < len(row) and (unit := split_quantity(row[column])[1])]
        if 2 * len(units) > len(rows):
            found[column] = units[0]
    return found


def _decimal(path: Path, lines: list[str], delimiter: str | None) -> str:
    cells = (cell for line in lines for cell in _split(line, delimiter))
    decimal = decimal_mark(split_quantity(cell)[0] for cell in cells if "." in cell or "," in cell if _is_numeric(cell))
    if decimal is None:
        raise InputError(f"{path}: commas as in 1,234 could mark decimals or thousands; save it with decimal points")
    return decimal


def _first_data_line(
    lines: list[str], delimiter: str | None, columns: tuple[int, ...], typical: list[str], stamps: tuple[int, ...]
) -> int:
    if is_toa5(lines, delimiter) and len(lines) > TOA5_HEADER_LINES:
        return TOA5_HEADER_LINES
    begins_with_digit = typical[0][:1].isdigit() and 0 not in columns

    def is_data(line: str) -> bool:
        row = _split(line, delimiter)
        if is_comment(line) or len(row) <= max(columns + stamps):
            return False
        cells = [split_quantity(row[column])[0] for column in columns]
        return (
            begins_data(cells)
            and 2 * sum(map(is_number, cells)) >= len(cells)
            and (row[0][:1].isdigit() or not begins_with_digit)
            and all(re.search(r"\d", row[column]) for column in stamps)
        )

    return next((number for number, line in enumerate(lines) if is_data(line)), 0)


def _preamble(
    above: list[str], first_row: list[str], delimiter: str | None, headings: Headings, columns: tuple[int, ...]
) -> tuple[str, ...]:
    lines = [(delimiter or " ").join(filter(None, split_cells(line, delimiter))) for line in above]
    at_top = enumerate(zip(headings.names, first_row, strict=False))
    return (*lines, *(f"{name}: {cell}" for column, (name, cell) in at_top if column not in columns and cell))
