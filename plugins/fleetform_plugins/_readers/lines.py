"""What a line of delimited text may hold besides cells of numbers."""

import re

from fleetform_plugins._readers.numbers import MISSING, is_number
from fleetform_plugins._readers.quantities import is_unit
from fleetform_plugins._readers.timing.stamps import ANY_STAMP

# The Arduino IDE writes "12:00:00.123 -> ", PlatformIO "12:00:00.123 > ", and most terminals "[12:00:00.123] ".
_MARKED_PREFIX = re.compile(r"\[ *([^\]\n]{4,60})\][ \t]*(?:-?>|:)?[ \t]*|([^>\n]{4,60}?)(?: ?->| >|:(?= ))[ \t]*")
_BARE_PREFIX = re.compile(rf"({ANY_STAMP})[ \t]+(?=\S)")
_STAMP_AMONG_BLANKS = re.compile(rf"(?<![^\s\"]){ANY_STAMP}(?![^\s\"])")
_WORD_AFTER_NUMBER = re.compile(r"(?<=\d) ((?:[^\W\d]|[°%])\S*)")
PREFIXES = (_MARKED_PREFIX, _BARE_PREFIX)


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(("#", "%", "//")) and not re.match(r"#(N/A|[A-Z/0]+[!?]|#{3,}[,;\t])|%[0-9A-F]{2}", start)


def begins_data(cells: list[str]) -> bool:
    """Whether a row's first cell is meant as a number. A spoilt one is, so that it is reported and not passed over."""
    spoilt = re.search(r"\d|^#", cells[0]) is not None and all(map(is_number, cells[1:]))
    return is_number(cells[0]) or cells[0].lower() in MISSING or spoilt


def split_prefix(line: str, prefix: re.Pattern[str]) -> tuple[str, str]:
    """The stamp that a serial monitor put before a line, or "", and the line as the device sent it."""
    match = prefix.match(line)
    stamp = match[match.lastindex or 0] if match else ""
    return (stamp, line[match.end() :]) if match and re.search(r"\d[:.]\d", stamp) else ("", line)


def glued(text: str) -> str:
    """For cells parted by blanks: with underscores for the blanks within a stamp, or before a number's unit."""
    text = _STAMP_AMONG_BLANKS.sub(lambda match: match[0].replace(" ", "_"), text)
    return _WORD_AFTER_NUMBER.sub(lambda match: f"_{match[1]}" if is_unit(match[1]) else match[0], text)


def without_doubled_tabs(row: list[str], filled: tuple[bool, ...]) -> list[str] | None:
    """A row that has too many cells, but just the usual number of filled ones, with those moved to their places.

    A row with a truly empty cell has fewer filled ones, and gives None.
    """
    cells = [cell for cell in row if cell]
    if len(row) <= len(filled) or len(cells) != sum(filled):
        return None
    remaining = iter(cells)
    mended = [next(remaining) if is_filled else "" for is_filled in filled]
    return None if mended == row[: len(mended)] else mended
