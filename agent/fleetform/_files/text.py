"""Opening text as people save it: with or without a byte-order mark, in UTF-8, UTF-16 or a legacy code page.

Gzip is unpacked, and the table of a workbook or a Parquet file is presented as CSV. Each is known by its first bytes.
"""

import codecs
import csv
import io
import re
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import BinaryIO, TextIO

from fleetform._errors import InputError

UNKNOWN = "\ufffd"
NO_COMMENT = "\u200b"  # before a container's cell that only looks like a comment; `tidy` removes it
GZIP_SUFFIXES = (".gz", ".gzip")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
TABLE_CONTAINER_SUFFIXES = (*WORKBOOK_SUFFIXES, ".parquet", ".pq")
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_PARQUET = b"PAR1\x15"  # with the first byte of a page's header, since a CSV heading may be PAR1
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_CONTAINERS = {_GZIP: "gzipped", _ZIP: "workbook", _PARQUET: "parquet"}  # modules with `pieces` and `is_larger`
_TAR_MAGIC_AT = 257
_HEAD_BYTES = 2**16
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
    container = _container(path)
    if container and not is_gzip(path):
        return io.TextIOWrapper(_open_bytes(path, container), "utf-8")
    with _open_bytes(path, container) as file:
        encoding = _encoding(path, file.read(_HEAD_BYTES), legacy)
    return io.TextIOWrapper(_open_bytes(path, container), encoding, errors="replace")


def is_larger(path: Path, limit_bytes: int) -> bool:
    """Whether the file, or what it unpacks to, is over the limit."""
    container = _container(path)
    return path.stat().st_size > limit_bytes or bool(container and container.is_larger(path, limit_bytes))


def is_gzip(path: Path) -> bool:
    return _first_bytes(path).startswith(_GZIP)


def format_suffix(path: Path) -> str:
    """In lower case, and without that of gzip: `.csv` for `a.CSV.gz`."""
    return (Path(path.stem) if path.suffix.lower() in GZIP_SUFFIXES else path).suffix.lower()


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(max(map(len, _CONTAINERS)))


def _container(path: Path) -> ModuleType | None:
    start = _first_bytes(path)
    name = next((name for magic, name in _CONTAINERS.items() if start.startswith(magic)), None)
    return import_module(f"fleetform._files.containers.{name}") if name else None


def _open_bytes(path: Path, container: ModuleType | None) -> BinaryIO:
    if container is None:
        return path.open("rb")
    from fleetform._files.containers.stream import PieceStream

    return io.BufferedReader(PieceStream(container.pieces(path)))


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
    if head.startswith(_OLD_OFFICE):
        raise InputError(f"{path} is an old .xls workbook, or has a password; save it as .xlsx without one, or as CSV")
    if head.startswith(tuple(_CONTAINERS)) or head.startswith(b"ustar", _TAR_MAGIC_AT):
        raise InputError(f"{path} is an archive, or is packed twice; unpack it")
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
