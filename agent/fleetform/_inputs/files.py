"""From what a user names (a file, a folder or a manifest) to FRFs or a recording."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

from fleetform import _plugins
from fleetform._contracts.reader import Reader, ReadOptions
from fleetform._errors import InputError
from fleetform._files.manifest import Entry, is_manifest, read_manifest
from fleetform._files.text import require_file
from fleetform._signals.frf import Frf
from fleetform._signals.recording import Recording

_log = logging.getLogger(__name__)


def _reader_for(path: Path) -> Reader | None:
    readers: list[Reader] = [offer.thing for offer in _plugins.offers("readers").values()]
    return next((reader for reader in reversed(readers) if path.suffix.lower() in reader.suffixes), None)


def read_file(path: Path, options: ReadOptions | None = None) -> Recording | list[Frf]:
    require_file(path)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty; export it again")
    reader: Reader = _reader_for(path) or _plugins.find("readers", "text")
    return reader.read(path, options or ReadOptions())


def read_recording(path: str | PathLike[str]) -> Recording:
    """Open a file of time data. Its samples are read as they are needed."""
    content = read_file(Path(path), ReadOptions())
    if not isinstance(content, Recording):
        raise InputError(f"{path} holds FRFs already, not time data; give it to `fleetform train` or `fleetform score`")
    return content


def list_entries(path: Path) -> list[Entry]:
    """The FRF files that one input stands for. A folder gives what its manifests list, and then its other files."""
    if not path.is_dir():
        return read_manifest(path) if is_manifest(path) else [Entry(path)]
    files = [
        file
        for file in sorted(path.iterdir(), key=_natural)
        if file.is_file() and not file.name.startswith((".", "~$"))
    ]
    if strangers := [file.name for file in files if not _reader_for(file)]:
        _log.info("%s: passed over %d file(s) of no known format, such as %s", path, len(strangers), strangers[0])
    manifests = {file: read_manifest(file) for file in files if is_manifest(file)}
    entries = {entry.path.resolve(): entry for listed in manifests.values() for entry in listed}
    for file in files:
        if file not in manifests and _reader_for(file):
            entries.setdefault(file.resolve(), Entry(file))
    if not entries:
        raise InputError(f"{path} holds no FRF files; name the folder that does (subfolders are not searched)")
    return list(entries.values())


def _natural(path: Path) -> list[tuple[int, str]]:
    """P-2 comes before P-10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", path.name)]


def read_entry(entry: Entry, options: ReadOptions | None = None) -> list[Frf]:
    content = read_file(entry.path, options)
    if isinstance(content, Recording):
        raise InputError(
            f"{entry.path} is no FRF file: its columns are {', '.join(content.channels[:12])}. An FRF table has "
            "a header such as frequency_hz,real,imag; turn time data into one with `fleetform frf`"
        )
    known = {name: value for name, value in entry._asdict().items() if name != "path" and value not in (None, "")}
    return [replace(frf, source=str(entry.path), **known) for frf in content]


def read_frfs(*inputs: str | PathLike[str], options: ReadOptions | None = None) -> Iterator[Frf]:
    """The FRFs in files, folders and manifests, in the order given."""
    for each in inputs:
        for entry in list_entries(Path(each)):
            yield from read_entry(entry, options)
