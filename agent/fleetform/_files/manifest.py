"""Manifests: CSV lists of FRF files, with their members, times and temperatures."""

import csv
import logging
import re
import unicodedata
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fleetform._errors import InputError
from fleetform._files.text import UNKNOWN, open_text, split_cells, tidy
from fleetform._files.times import parse_times

_MAX_BYTES = 256 * 2**20
_TITLE_LINES = 40
_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_COLUMNS = {
    "file": ("file", "filename"),
    "member": ("member",),
    "time": ("time", "timestamp", "date", "datetime"),
    "temperature_c": ("temperaturec", "tempc", "temperaturedegc"),
}
_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    path: Path
    member: str = ""
    time: datetime | None = None
    temperature_c: float | None = None


def _key(cell: str) -> str:
    return re.sub(r"[^a-z]", "", cell.lower())


def _find_header(path: Path) -> tuple[int, str] | None:
    """The index of the header line and its delimiter, if this is a manifest."""
    with open_text(path) as file:
        lines = file.read(65536).split("\n")
    for number, line in enumerate(lines[:_TITLE_LINES]):
        if "file" not in line.lower():
            continue
        for delimiter in sorted(",;\t|", key=line.count, reverse=True):
            keys = [_key(cell) for cell in split_cells(line, delimiter)]
            for column in (keys.index(name) for name in _COLUMNS["file"] if name in keys):
                # An analyser's preamble may have a "File" line too, but numbers follow that.
                rows = (split_cells(each, delimiter) for each in lines[number + 1 :])
                cells = [row[column] for row in rows if column < len(row) and row[column]]
                if sum(not re.search("[a-df-z]", cell.lower()) for cell in cells) <= len(cells) / 2:
                    return number, delimiter
    return None


def is_manifest(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt") and _find_header(path) is not None


def read_manifest(path: Path) -> list[Entry]:
    header = _find_header(path)
    if header is None or path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is no manifest: one has a `file` column, and at most {_MAX_BYTES >> 20} MiB")
    with open_text(path) as file:
        reader = csv.reader(islice(file, header[0], None), delimiter=header[1], skipinitialspace=True)
        try:
            rows = [(f"{path}, line {header[0] + reader.line_num}", [tidy(cell) for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(
                f"{path}, line {header[0] + reader.line_num}: {error}; check its quotation marks"
            ) from None
    names, columns = rows[0][1], _columns(*rows[0])
    rows = [(place, row) for place, row in rows[1:] if any(row) and row != names and not _is_comment(row)]
    if not rows:
        raise InputError(f"{path} lists no files; add a row for each FRF")
    for place, row in rows:
        if any(row[len(names) :]):
            raise InputError(
                f"{place}: {len(row)} cells under {len(names)} headings; quote a cell that holds {header[1]!r}"
            )

    def cells(name: str) -> list[str]:
        column = columns.get(name, len(names))
        return [row[column] if column < len(row) else "" for _, row in rows]

    places = [place for place, _ in rows]
    times = parse_times(["" if cell.lower() in _EMPTY else cell for cell in cells("time")], places)
    return [
        Entry(_locate(path, _text(file, place), place), _text(member, place), time, _temperature(temperature, place))
        for place, file, member, time, temperature in zip(
            places, cells("file"), cells("member"), times, cells("temperature_c"), strict=True
        )
    ]


def _is_comment(row: list[str]) -> bool:
    return row[0] == "#" or row[0].startswith("# ")


def _columns(place: str, names: list[str]) -> dict[str, int]:
    keys, columns = [_key(name) for name in names], {}
    for name, spellings in _COLUMNS.items():
        found = [n for n, key in enumerate(keys) if key in spellings]
        if len(found) > 1:
            raise InputError(f"{place}: {' and '.join(names[n] for n in found)} both give the {name}; keep one column")
        if found:
            columns[name] = found[0]
    if "temperature_c" not in columns and (
        unsure := [name for name in names if re.match(r"temp(erature)?[fk]?$", _key(name))]
    ):
        raise InputError(f"{place}: the column {unsure[0]!r} is not known to be in °C; give it in °C as temperature_c")
    if "member" not in columns and (
        others := [name for n, name in enumerate(names) if name and n not in columns.values()]
    ):
        _log.warning("%s: no column is headed `member`, and %s is passed over", place, ", ".join(map(repr, others[:8])))
    return columns


def _text(cell: str, place: str) -> str:
    if UNKNOWN in cell:
        raise InputError(f"{place}: {cell!r} is in an unknown code page; save the manifest as UTF-8")
    return unicodedata.normalize("NFC", cell)


def _locate(manifest: Path, cell: str, place: str) -> Path:
    if not cell:
        raise InputError(f"{place}: the file cell is empty; name a file, or delete the row")
    spellings = (cell, cell.replace("\\", "/"), unicodedata.normalize("NFD", cell))
    try:
        return next(path for spelling in spellings if (path := manifest.parent / spelling).is_file())
    except (StopIteration, OSError):
        raise InputError(f"{place}: no file {cell[:200]!r}; paths are relative to the manifest's folder") from None


def _temperature(cell: str, place: str) -> float | None:
    if cell.lower() in _EMPTY:
        return None
    try:
        return float(cell.removesuffix("C").rstrip(f" °{UNKNOWN}").replace(",", "."))
    except ValueError:
        raise InputError(f"{place}: the temperature {cell!r} is not a number; give °C, or leave it empty") from None
