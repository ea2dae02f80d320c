"""Working out how a delimited text file is laid out, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from fleetform import InputError
from fleetform._files.text import open_text, split_cells
from fleetform_plugins._readers.numbers import MISSING, decimal_mark, is_number

HEAD_CHARACTERS = 2**18
_DELIMITERS = ("\t", ";", "|", ",", None)
_SAMPLE_ROWS = 16
_ATOM = r"(?:[kmcµμu]?(?:hz|s|m|n|v|g|gn|pa)|sec|seconds?|deg|degrees?|rad|radians?"
_ATOM += r"|db|°c?|lbf?|in|volts?|newtons?|counts?|eu)"
_UNIT = re.compile(rf"(?:[\s()\[\]/*^²·1-2%-]|{_ATOM}(?![a-z]))+", re.I)


@dataclass(frozen=True)
class Layout:
    path: Path
    delimiter: str | None  # None: runs of blanks
    decimal: str
    skip: int  # lines above the data
    width: int  # cells in a row
    columns: tuple[int, ...]  # the cells that hold numbers
    names: tuple[str, ...]
    units: tuple[str, ...]
    preamble: tuple[str, ...]  # the lines above the data, and "name: value" for a column with one value at its top


def is_unit(text: str) -> bool:
    return len(text) < 40 and _UNIT.fullmatch(text) is not None and not text.isdigit()


def split_unit(heading: str) -> tuple[str, str]:
    """ "Force [N]" and "Force (N)" give the name and the unit. "Force (raw)" is all name."""
    match = re.fullmatch(r"(.+?)\s*(?:\[(.*)\]|\((.*)\))", heading[:200])
    if match and (match[2] is not None or is_unit(match[3])):
        return match[1], (match[2] or match[3] or "").strip()
    return heading, ""


def sniff(path: Path) -> Layout:
    with open_text(path, legacy="cp1252") as file:
        text = file.read(HEAD_CHARACTERS)
    lines = text.split("\n")[: -1 if len(text) == HEAD_CHARACTERS else None]
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    sample = filled[len(filled) // 2 :: max(1, len(filled) // (2 * _SAMPLE_ROWS))]
    share, rank = max((_numeric_share(sample, delimiter), -rank) for rank, delimiter in enumerate(_DELIMITERS))
    delimiter = _DELIMITERS[-rank]
    rows = [split_cells(line, delimiter) for line in sample]
    tally = Counter(column for row in rows for column, cell in enumerate(row) if is_number(cell))
    columns = tuple(sorted(column for column, count in tally.items() if 2 * count >= len(rows)))
    if not share or not columns:
        raise InputError(f"{path} holds no table of numbers with two or more columns; check that it is the right file")
    typical = max(rows, key=lambda row: sum(map(is_number, row)))
    skip = next((n for n, line in enumerate(lines) if _is_data(line, delimiter, columns, typical)), 0)
    above = [split_cells(line, delimiter) for line in lines[:skip]]
    first = split_cells(lines[skip], delimiter)
    decimal = decimal_mark(
        cell for line in (*sample, *lines[skip:]) for cell in split_cells(line, delimiter) if is_number(cell)
    )
    if decimal is None:
        raise InputError(f"{path}: commas as in 1,234 could mark decimals or thousands; save it with decimal points")
    headings, units = _headings(path, lines[:skip], delimiter, columns, len(typical))
    named = [split_unit(headings[column]) if column < len(headings) else ("", "") for column in columns]
    lone = (
        f"{name}: {cell}"
        for n, (name, cell) in enumerate(zip(headings, first, strict=False))
        if n not in columns and cell
    )
    return Layout(
        path,
        delimiter,
        decimal,
        skip,
        max(len(typical), len(headings)),
        columns,
        tuple(name or f"ch{n + 1}" for n, (name, _) in enumerate(named)),
        tuple(
            unit or (units[column] if column < len(units) else "")
            for column, (_, unit) in zip(columns, named, strict=True)
        ),
        (*((delimiter or " ").join(filter(None, row)) for row in above), *lone),
    )


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(("#", "%", "//")) and not re.match(r"#(N/A|[A-Z/0]+[!?]|#{3,}[,;\t])|%[0-9A-F]{2}", start)


def begins_data(cells: list[str]) -> bool:
    """Whether a row's first cell is meant as a number. A spoilt one is, so that it is reported and not passed over."""
    spoilt = re.search(r"\d|^#", cells[0]) is not None and all(map(is_number, cells[1:]))
    return is_number(cells[0]) or cells[0].lower() in MISSING or spoilt


def _numeric_share(lines: list[str], delimiter: str | None) -> float:
    rows = [[cell for cell in split_cells(line, delimiter) if cell] for line in lines]
    shares = [numbers / len(row) if (numbers := sum(map(is_number, row))) >= 2 else 0.0 for row in rows]
    return sum(shares) / max(len(shares), 1)


def _is_data(line: str, delimiter: str | None, columns: tuple[int, ...], typical: list[str]) -> bool:
    row = split_cells(line, delimiter)
    cells = [row[column] if column < len(row) else "" for column in columns]
    stamped = typical[0][:1].isdigit() and 0 not in columns  # rows begin with a date or a time of day
    return (
        not is_comment(line)
        and len(row) > columns[-1]
        and begins_data(cells)
        and 2 * sum(map(is_number, cells)) >= len(cells)
        and (row[0][:1].isdigit() or not stamped)
    )


def _headings(
    path: Path, lines: list[str], delimiter: str | None, columns: tuple[int, ...], width: int
) -> tuple[list[str], list[str]]:
    """The nearest row of names above the data, and the row of units under it if there is one."""
    units: list[str] = []
    for number in reversed(range(len(lines))):
        row = _heading_cells(lines[number], delimiter, width)
        cells = [row[column] for column in columns if column < len(row) and row[column]]
        labelled = bool(row) and row[0].lower().rstrip("s:") == "unit"
        if len(cells) < 2 - labelled or any(map(is_number, cells)) or (is_comment(lines[number]) and len(row) != width):
            continue
        if not units and (labelled or all(map(is_unit, cells))) and number:
            units = [""] * labelled + [_bare(cell) for cell in row[labelled:]]
        elif len(row) > columns[-1]:
            return row, units
        elif delimiter == "," and number == len(lines) - 1:
            raise InputError(
                f"{path}: line {number + 1} has {len(row)} headings, but the rows have {width} cells; "
                "name every column, and if the numbers have decimal commas, save it with semicolons"
            )
    return units, []  # names such as "N" and "g" look like units


def _bare(unit: str) -> str:
    return match[1] if (match := re.fullmatch(r"[(\[]([^()]*)[)\]]", unit)) else unit


def _heading_cells(line: str, delimiter: str | None, width: int) -> list[str]:
    line = re.sub(r"^\s*(#|%(?![0-9A-F]{2}))+\s*", "", line)
    if delimiter is not None:
        return split_cells(line, delimiter)
    wide = re.split(r"\s{2,}|\t", line.strip())
    return wide if len(wide) == width else re.findall(r"[^\s\"]+(?: [(\[]\S*[)\]])?", line)
