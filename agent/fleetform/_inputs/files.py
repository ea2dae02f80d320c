"""From what a user names (a file, a folder, a manifest or a mode table) to measurements.

An agent that replays a recording loads this module, so the readers of manifests and mode tables are imported on use.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fleetform import _plugins
from fleetform._contracts.reader import Reader, ReadOptions
from fleetform._errors import InputError
from fleetform._files.text import GZIP_SUFFIXES, WORKBOOK_SUFFIXES, format_suffix, is_gzip, require_file
from fleetform._signals.conditions import condition_key
from fleetform._signals.frf import Frf
from fleetform._signals.recording import Recording

if TYPE_CHECKING:
    from fleetform._files.manifest import Entry
    from fleetform._modes.table import ModeTable

_FEW_FILES = 64  # so few are read at once, and kept: a bad one is then met before any work is done
_log = logging.getLogger(__name__)


def _reader_for(path: Path) -> Reader | None:
    readers: list[Reader] = [offer.thing for offer in _plugins.offers("readers").values()]
    suffixes = (path.suffix.lower(), format_suffix(path))
    return next((reader for suffix in suffixes for reader in reversed(readers) if suffix in reader.suffixes), None)


def _needs_unpacking(path: Path, reader: Reader) -> bool:
    """Readers of text unpack as they go. A plugin gets a file with its own suffix as it is: its format may be gzip."""
    if not is_gzip(path) or reader in (_plugins.find("readers", name) for name in ("text", "lvm")):
        return False
    offers = _plugins.offers("readers")
    built_in = reader in (offer.thing for offer in offers.values() if offer.plugin == offers["text"].plugin)
    return built_in or path.suffix.lower() not in reader.suffixes


def _is_text(path: Path) -> bool:
    """Whether the file goes to the reader of delimited text, for which a file is one FRF."""
    reader = _reader_for(path)
    return reader is None or reader == _plugins.find("readers", "text")


def read_file(path: Path, options: ReadOptions | None = None) -> Recording | list[Frf]:
    require_file(path)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty; export it again")
    reader: Reader = _reader_for(path) or _plugins.find("readers", "text")
    if _needs_unpacking(path, reader):
        from fleetform._inputs.unpacking import read_unpacked

        return read_unpacked(path, reader, options or ReadOptions())
    return reader.read(path, options or ReadOptions())


def read_recording(path: str | PathLike[str]) -> Recording:
    """Open a file of time data. Its samples are read as they are needed."""
    content = read_file(Path(path), ReadOptions())
    if not isinstance(content, Recording):
        raise InputError(f"{path} holds FRFs already, not time data; give it to `fleetform train` or `fleetform score`")
    return content


def list_entries(path: Path, conditions: Collection[str] = ()) -> list[Entry]:
    """The FRF files that one input stands for. A folder gives what its manifests list, and then its other files."""
    from fleetform._files.manifest import Entry, is_manifest, read_manifest

    if not path.is_dir():
        if _holds_modes(path):
            raise InputError(
                f"{path} is a mode table, which holds no FRFs; give FRF files here, "
                "or give the table to `fleetform train`, `score` or `backtest`"
            )
        return read_manifest(path, conditions) if is_manifest(path) else [Entry(path)]
    known = _known_files_in(path)
    if table := next(filter(_holds_modes, known), None):
        raise InputError(
            f"{path} holds the mode table {table.name}, where only FRF files are expected; keep mode tables in a "
            "folder of their own, and give that to `fleetform train`, `score` or `backtest`"
        )
    if not (entries := _entries_of(known, conditions)):
        raise InputError(f"{path} holds no FRF files; name the folder that does (subfolders are not searched)")
    return entries


def list_sources(path: Path) -> list[Entry]:
    """The recordings and FRF files that one input stands for. Mode tables in a folder are passed over."""
    from fleetform._files.manifest import Entry, is_manifest, read_manifest
    from fleetform._files.mode_table import is_mode_table

    if path.is_dir():
        files = [file for file in _known_files_in(path) if is_manifest(file) or not is_mode_table(file)]
        if not (entries := _entries_of(files, may_lack_files=True)):
            raise InputError(
                f"{path} holds no recordings or FRF files; name the folder that does (subfolders are not searched)"
            )
        return entries
    if is_manifest(path):
        return read_manifest(path, may_lack_files=True)
    if is_mode_table(path):
        raise InputError(f"{path} is a mode table already; give it to `fleetform train`, `score` or `backtest`")
    return [Entry(path)]


def _known_files_in(folder: Path) -> list[Path]:
    known = {file: _is_known(file) for file in _files_in(folder)}
    if others := [file.name for file in known if not known[file]]:
        _log.info(
            "%s: passed over %d file(s) of no known format, without a table, or packed from another, such as %s",
            folder,
            len(others),
            others[0],
        )
    return [file for file in known if known[file]]


def _is_known(file: Path) -> bool:
    """Whether a file in a folder is to be read. A workbook of notes is not, nor `a.csv.gz` beside `a.csv`."""
    if file.suffix.lower() in GZIP_SUFFIXES and file.with_suffix("").is_file():
        return False
    if file.suffix.lower() in WORKBOOK_SUFFIXES and _is_text(file):
        from fleetform._files.containers.workbook import lacks_table

        return not lacks_table(file)
    return _reader_for(file) is not None


def _entries_of(files: Sequence[Path], conditions: Collection[str] = (), may_lack_files: bool = False) -> list[Entry]:
    """What the manifests among them list, and then the other files."""
    from fleetform._files.manifest import Entry, is_manifest, read_manifest

    manifests = {file: read_manifest(file, conditions, may_lack_files) for file in files if is_manifest(file)}
    entries = {entry.path.resolve(): entry for listed in manifests.values() for entry in listed}
    for file in files:
        if file not in manifests:
            entries.setdefault(file.resolve(), Entry(file))
    return list(entries.values())


def mode_tables_in(path: Path) -> list[Path]:
    """The mode tables that one input stands for: itself, or all that can be read in a folder. Otherwise none."""
    files = list(filter(_is_known, _files_in(path))) if path.is_dir() else [path]
    return files if all(map(_holds_modes, files)) else []


def _holds_modes(path: Path) -> bool:
    """A manifest may note frequencies, and a mode table may name its recordings. The first file named tells which."""
    from fleetform._files.manifest import first_listed, is_manifest
    from fleetform._files.mode_table import is_mode_table

    if not is_mode_table(path):
        return False
    if not is_manifest(path) or (listed := first_listed(path)) is None:
        return True
    try:
        return isinstance(read_file(listed), Recording)
    except InputError:  # the FRF may need options, or mending; reading it as the manifest's will say so
        return False


def _files_in(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))
    return sorted(files, key=_natural)


def _natural(path: Path) -> list[tuple[int, str]]:
    """P-2 comes before P-10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", path.name)]


def read_entry(entry: Entry, options: ReadOptions | None = None) -> list[Frf]:
    content = read_file(entry.path, options)
    if isinstance(content, Recording):
        raise InputError(
            f"{entry.path} is no FRF file: its columns are {', '.join(content.channels[:12])}. An FRF table has "
            "a header such as frequency_hz,real,imag, and a mode table one such as time,f1_hz,f2_hz; turn time data "
            "into an FRF with `fleetform frf`, or into a mode table with `fleetform modes`"
        )
    return [
        replace(
            frf,
            source=str(entry.path),
            member=entry.member or frf.member,
            group=entry.group or frf.group,
            time=entry.time or frf.time,
            temperature_c=frf.temperature_c if entry.temperature_c is None else entry.temperature_c,
            conditions={**frf.conditions, **entry.conditions},
        )
        for frf in content
    ]


def read_frfs(*inputs: str | PathLike[str], options: ReadOptions | None = None) -> Iterator[Frf]:
    """The FRFs in files, folders and manifests, in the order given."""
    for each in inputs:
        for entry in list_entries(Path(each)):
            yield from read_entry(entry, options)


def read_modes(*paths: str | PathLike[str]) -> ModeTable:
    """The rows of mode tables, and of folders of them, in the order given."""
    from fleetform._files.mode_table import read_mode_table
    from fleetform._inputs.joining import join_tables

    if not paths:
        raise InputError("no mode table is named; give the path of at least one")
    tables = []
    for path in map(Path, paths):
        files = mode_tables_in(path)
        if not files and path.is_dir():
            raise InputError(f"{path} is no folder of mode tables alone; name the tables themselves")
        tables += [read_mode_table(file) for file in files or [path]]
    return join_tables(tables)


def read_measurements(
    inputs: Sequence[Path], options: ReadOptions | None = None, conditions: Sequence[str] = ()
) -> ModeTable | Sequence[Frf]:
    """One table if the inputs are mode tables. Otherwise their FRFs which, if many, are read as they are needed.

    Each of `conditions` must be measured in some input, and a bad cell in its column is an error.
    """
    from fleetform._files.mode_table import read_mode_table
    from fleetform._inputs.asked import require_conditions
    from fleetform._inputs.frf_files import FrfFiles
    from fleetform._inputs.joining import join_tables

    keys = [condition_key(name) for name in conditions]
    tables = {path: mode_tables_in(path) for path in inputs}
    entries = [entry for path in inputs if not tables[path] for entry in list_entries(path, keys)]
    if table_files := [file for path in inputs for file in tables[path]]:
        if entries:
            require_file(entries[0].path)
            raise InputError(
                f"{table_files[0]} is a mode table, but {entries[0].path} is not; give only mode tables, or only FRFs"
            )
        table = join_tables([read_mode_table(file, keys) for file in table_files])
        require_conditions(keys, [key for key, values in table.conditions.items() if np.isfinite(values).any()])
        return table
    frfs = FrfFiles(entries, partial(read_entry, options=options), holds_one=_is_text)
    if keys:
        require_conditions(keys, frfs.find_conditions(keys))
    return list(frfs) if len(entries) <= _FEW_FILES else frfs
