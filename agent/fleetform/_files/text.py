"""Opening text as people save it: with or without a byte-order mark, in UTF-8, UTF-16 or a legacy code page."""

import codecs
import csv
import re
from pathlib import Path
from typing import TextIO

from fleetform._errors import InputError

UNKNOWN = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_EMPTY = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"})
_TIDY = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}
)


def open_text(path: Path, legacy: str = "utf-8") -> TextIO:
    """Text that is not Unicode is read as `legacy`. By default its non-ASCII characters become UNKNOWN."""
    require_file(path)
    with path.open("rb") as file:
        head = file.read(65536)
    return path.open(encoding=_encoding(path, head, legacy), errors="replace")


def require_file(path: Path) -> None:
    if not path.is_file():
        found = "is a folder" if path.is_dir() else "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {found}; give the path of a file")


def _encoding(path: Path, head: bytes, legacy: str) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for name, high_bytes, low_bytes in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes) and low_bytes.count(0) < 0.01 * len(low_bytes):
            return name
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text; save it as CSV")
    if b"\0" in head.rstrip(b"\0"):
        raise InputError(f"{path} holds binary data, not text; `fleetform plugins` lists the formats that can be read")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return legacy
    return "utf-8"


def tidy(cell: str) -> str:
    """A cell without padding, invisible characters or a typographic minus sign."""
    plain = cell.isascii() and "\x1a" not in cell  # most cells are, and translating is slow
    return (cell if plain else cell.translate(_TIDY)).strip()


def is_empty(cell: str) -> bool:
    """Whether a tidied cell is blank, or a word for "not known"."""
    return cell.lower() in _EMPTY


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """One line's cells. A delimiter of None means runs of blanks."""
    if delimiter is None:
        return [tidy(cell).strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if '"' in line else None
    except csv.Error:
        cells = None
    return [tidy(cell) for cell in cells or line.split(delimiter)]
