"""Text that holds one sensor's samples under its name, and nothing else."""

import re
from itertools import pairwise
from pathlib import Path

from fleetform import InputError
from fleetform._files.text import split_cells
from fleetform_plugins._readers.layout import Layout
from fleetform_plugins._readers.lines import is_comment
from fleetform_plugins._readers.quantities import bare, is_unit, split_unit

LEAST_LONE_ROWS, _LEAST_LONE_SHARE = 16, 0.9  # so that a page number or a year in prose makes no column
_LONE_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?", re.I | re.A)
_PLAINLY_A_DECIMAL_COMMA = re.compile(r"-0,\d|[+-]?\d+,0\d")  # nobody writes two whole numbers so
_NOTE_OR_RATE = re.compile(r".*[:=]|(?:sampl|rate|fs).*\d", re.I)
_LONGEST_HEADING = 80


def lone_column(path: Path, lines: list[str]) -> Layout | None:
    """That of one sensor's samples under its name, or None if the lines are anything else."""
    delimiter = ";" if re.search(r";|\d,\d", "\n".join(lines[len(lines) // 2 :])) else ","
    cells = [",".join(split_cells(line, delimiter)).rstrip(",") for line in lines]
    skip = next((n for n, cell in enumerate(cells) if _LONE_NUMBER.fullmatch(cell)), len(cells))
    if any(any(split_cells(line, delimiter)[1:]) for line in lines[skip : skip + LEAST_LONE_ROWS]):
        return None
    rows = [cell for cell in cells[skip:] if cell and not is_comment(cell)]
    samples = list(filter(_LONE_NUMBER.fullmatch, rows))
    if len(samples) < max(LEAST_LONE_ROWS, _LEAST_LONE_SHARE * len(rows)):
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
    return Layout(
        path,
        delimiter,
        decimal,
        above=tuple(lines[:skip]),
        width=1,
        columns=(0,),
        names=(name,),
        units=(unit,),
        preamble=tuple(cells[:skip]),
    )


def _lone_heading(above: list[str]) -> tuple[str, str] | None:
    """The name and the unit, from the nearest lines that are no notes."""
    texts = [text for line in above if (text := line.lstrip("#%/ ")) and not _NOTE_OR_RATE.match(text)]
    unit_below = bare(texts.pop()) if len(texts) > 1 and is_unit(texts[-1]) else ""
    if not texts or len(texts[-1]) > _LONGEST_HEADING or re.search(r"[,|\t]", texts[-1]):
        return None
    name, unit = split_unit(texts[-1])
    return name, unit or unit_below
