"""Working out how a delimited text file is laid out, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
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

_LEAST_LONE_ROWS, _LEAST_LONE_SHARE = 16, 0.9  # so that a page number or a year in prose makes no column
_LONE_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?", re.I | re.A)
_PLAINLY_A_DECIMAL_COMMA = re.compile(r"-0,\d|[+-]?\d+,0\d")  # nobody writes two whole numbers so
_NOTE_OR_RATE = re.compile(r".*[:=]|(?:sampl|rate|fs).*\d", re.I)
_LONGEST_HEADING = 80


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
    if lone_column := _lone_column(path, lines):
        return lone_column
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    sample = filled[len(filled) // 2 :: max(1, len(filled) // (2 * _SAMPLE_ROWS))]
    share, rank = max((_numeric_share(sample, delimiter), -rank) for rank, delimiter in enumerate(_DELIMITERS))
    delimiter = _DELIMITERS[-rank]
    rows = [split_cells(line, delimiter) for line in sample]
    tally = Counter(column for row in rows for column, cell in enumerate(row) if is_number(cell))
    columns = tuple(sorted(column for column, count in tally.items() if 2 * count >= len(rows)))
    if not share or not columns:
        raise InputError(
            f"{path} holds no table of numbers; check that it is the right file. A lone column needs its name above "
            f"it, and {_LEAST_LONE_ROWS} samples or more"
        )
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


def _lone_column(path: Path, lines: list[str]) -> Layout | None:
    """That of one sensor's samples under its name, or None if the lines are anything else."""
    delimiter = ";" if re.search(r";|\d,\d", "\n".join(lines[len(lines) // 2 :])) else ","
    cells = [",".join(split_cells(line, delimiter)).rstrip(",") for line in lines]
    skip = next((n for n, cell in enumerate(cells) if _LONE_NUMBER.fullmatch(cell)), len(cells))
    if any(any(split_cells(line, delimiter)[1:]) for line in lines[skip : skip + _LEAST_LONE_ROWS]):
        return None
    rows = [cell for cell in cells[skip:] if cell and not is_comment(cell)]
    samples = list(filter(_LONE_NUMBER.fullmatch, rows))
    if len(samples) < max(_LEAST_LONE_ROWS, _LEAST_LONE_SHARE * len(rows)):
        return None
    decimal = "," if any("," in each for each in samples) else "."
    if decimal == "," and not any(map(_PLAINLY_A_DECIMAL_COMMA.match, samples)):
        return None
    if not (heading := _lone_heading(cells[:skip])):
        return None
    values = [float(each.replace(",", ".")) for each in samples]
    if values[0] < values[-1] and all(earlier <= later for earlier, later in pairwise(values)):
        raise InputError(f"{path}: its only column never falls, like a time or a count; export the sensor's samples")
    name, unit = heading
    return Layout(path, delimiter, decimal, skip, 1, (0,), (name,), (unit,), tuple(cells[:skip]))


def _lone_heading(above: list[str]) -> tuple[str, str] | None:
    """The name and the unit, from the nearest lines that are no notes."""
    texts = [text for line in above if (text := line.lstrip("#%/ ")) and not _NOTE_OR_RATE.match(text)]
    unit_below = _bare(texts.pop()) if len(texts) > 1 and is_unit(texts[-1]) else ""
    if not texts or len(texts[-1]) > _LONGEST_HEADING or re.search(r"[,|\t]", texts[-1]):
        return None
    name, unit = split_unit(texts[-1])
    return name, unit or unit_below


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
