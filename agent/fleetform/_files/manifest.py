"""Manifests: CSV lists of FRF files, with their members, groups, times and conditions."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from fleetform._errors import InputError
from fleetform._files.cells import NameColumn
from fleetform._files.circumstances import (
    SPELLINGS,
    CircumstanceColumns,
    Circumstances,
    add_or_refuse,
    find_columns,
    letters,
    other_columns,
)
from fleetform._files.sheets import MAX_BYTES, TITLE_LINES, Header, possible_headers, read_batches, read_head
from fleetform._files.text import TABLE_CONTAINER_SUFFIXES, format_suffix, is_larger, require_file, split_cells, tidy
from fleetform._files.times import from_seconds
from fleetform._signals.conditions import TEMPERATURE

_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", *TABLE_CONTAINER_SUFFIXES)
_FILE = ("file", "filename")
# What `server export` writes beside each FRF. These describe its verdict, not how it was measured.
_BOOKKEEPING = frozenset({"sequence", "healthy", "neg_log_evidence", "threshold", "form_version"})


@dataclass(frozen=True, slots=True)
class Entry:
    """An FRF file, and what a manifest says of it."""

    path: Path
    member: str = ""
    time: datetime | None = None
    temperature_c: float | None = None
    group: str = ""
    conditions: Mapping[str, float] = field(default_factory=dict)


def is_manifest(path: Path) -> bool:
    if (format_suffix(path) or path.suffix.lower()) not in _SUFFIXES:
        return False
    require_file(path)
    try:
        return _find_header(path) is not None
    except InputError:  # a damaged file fails when it is read, and then need not stop the others
        return False


def read_manifest(path: Path, conditions: Collection[str] = (), may_lack_files: bool = False) -> list[Entry]:
    """A bad cell in a column whose key is in `conditions` is an error. Any other such column is no condition.

    With `may_lack_files`, a file that is not there is listed all the same, and fails alone when it is read.
    """
    header = _find_header(path)
    if header is None or is_larger(path, MAX_BYTES):
        raise InputError(f"{path} is no manifest: one has a `file` column, and at most {MAX_BYTES >> 20} MiB")
    roles = find_columns(header, {"file": _FILE, **SPELLINGS})
    others = {
        index: key
        for index, key in other_columns(header, roles.values()).items()
        if key in conditions or key not in _BOOKKEEPING
    }
    files, shared = NameColumn(header, roles["file"]), CircumstanceColumns(header, roles, others, conditions)
    for batch in read_batches(header):
        add_or_refuse(files, batch)
        shared.add(batch)
    if not files.names:
        raise InputError(f"{path} lists no files; add a row for each FRF")
    about = shared.finish(shared.decimal_marks())
    return [_entry(header, cell, about, row, may_lack_files) for row, cell in enumerate(files.names)]


def first_listed(path: Path) -> Path | None:
    """The file in a manifest's first row, if this is a manifest and that file exists."""
    header = _find_header(path)
    if header is None or (batch := next(read_batches(header), None)) is None:
        return None
    return _locate(path, tidy(batch.columns[find_columns(header, {"file": _FILE, **SPELLINGS})["file"]][0]))


def _find_header(path: Path) -> Header | None:
    head = read_head(path)
    for index, line in enumerate(head[:TITLE_LINES]):
        if "file" in line.lower():
            for header in possible_headers(path, head, index):
                if _lists_files(header, head[index + 1 :]):
                    return header
    return None


def _lists_files(header: Header, below: list[str]) -> bool:
    """An analyser's preamble may have a "File" line too, but numbers follow that."""
    keys = [letters(name) for name in header.names]
    for column in (keys.index(name) for name in _FILE if name in keys):
        rows = (split_cells(line, header.delimiter) for line in below)
        cells = [row[column] for row in rows if column < len(row) and row[column]]
        if sum(not re.search("[a-df-z]", cell.lower()) for cell in cells) <= len(cells) / 2:
            return True
    return False


def _entry(header: Header, cell: str, about: Circumstances, row: int, may_lack_file: bool) -> Entry:
    path = _locate(header.path, cell) or (header.path.parent / cell if may_lack_file and cell else None)
    if path is None:
        place = header.place(about.lines[row])
        if not cell:
            raise InputError(f"{place}: the file cell is empty; name a file, or delete the row")
        raise InputError(f"{place}: no file {cell[:200]!r}; paths are relative to the manifest's folder")
    measured = {key: float(values[row]) for key, values in about.conditions.items() if not math.isnan(values[row])}
    temperature_c = measured.pop(TEMPERATURE, None)
    return Entry(path, about.members[row], from_seconds(about.time_s[row]), temperature_c, about.groups[row], measured)


def _locate(manifest: Path, cell: str) -> Path | None:
    spellings = (cell, cell.replace("\\", "/"), unicodedata.normalize("NFD", cell))
    try:
        return next((path for spelling in spellings if (path := manifest.parent / spelling).is_file()), None)
    except OSError:
        return None
