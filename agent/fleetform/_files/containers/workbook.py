"""An Excel workbook's table as CSV text, through openpyxl.

Parsing is slow and a file is opened several times, so the text is kept, and only as much is made as has been asked for.
"""

import io
import os
import threading
import warnings
import zipfile
from functools import lru_cache
from itertools import islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

from fleetform._errors import InputError
from fleetform._files.containers.merged_cells import fill_merged
from fleetform._files.containers.sheet_choice import NoTableError, choose_sheet
from fleetform._files.containers.sheet_rows import csv_lines, read_rows
from fleetform._files.containers.stream import Pieces, edition_of, guarded, reporting_damage
from fleetform._optional import needing

MAX_BYTES = 512 * 2**20  # unpacked: a full sheet of a million rows and a dozen columns
MAX_HELD_BYTES = 128 * 2**20  # of the parts that openpyxl holds whole, such as the shared strings
_SHEETS_FOLDER = "xl/worksheets/"
_ROWS_AT_ONCE = 256
_PIECE_BYTES = 2**16
_TEXT_IN_MEMORY = 2**22  # bytes; more goes to a temporary file
_WORKBOOKS_KEPT = 4  # a manifest, the file that it lists, and room to spare


def pieces(path: Path) -> Pieces:
    text, offset = _text_of(path, edition_of(path), os.getpid()), 0
    while piece := text.piece_at(offset):
        offset += len(piece)
        yield piece


def is_larger(path: Path, limit_bytes: int) -> bool:
    with reporting_damage(path, "workbook"), zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > limit_bytes:
            return True
    size = 0
    return any((size := size + len(piece)) > limit_bytes for piece in pieces(path))


def lacks_table(path: Path) -> bool:
    """Whether the workbook is sound, and holds only notes or the like."""
    try:
        next(pieces(path), None)
    except InputError as error:
        return isinstance(error, NoTableError)
    return False


class _KeptText:
    """What a source has given so far, for any number of readers."""

    def __init__(self, source: Pieces) -> None:
        self._source, self._lock = source, threading.Lock()
        self._kept = SpooledTemporaryFile(_TEXT_IN_MEMORY)  # noqa: SIM115 (it lives as long as this object)
        self._failure: BaseException | None = None

    def __del__(self) -> None:
        self._kept.close()

    def piece_at(self, offset: int) -> bytes:
        with self._lock:
            self._kept.seek(offset)
            return self._kept.read(_PIECE_BYTES) or self._extend()

    def _extend(self) -> bytes:
        if self._failure:  # a generator that has failed looks like one that has ended
            raise self._failure
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl does not know
                piece = next(self._source, b"")
            self._kept.write(piece)
        except BaseException as error:
            self._failure = error
            _text_of.cache_clear()
            raise
        return piece


@lru_cache(maxsize=_WORKBOOKS_KEPT)
def _text_of(path: Path, edition: tuple[int, ...], process: int) -> _KeptText:
    """A forked process must not share the temporary file, whose position would be shared too."""
    return _KeptText(guarded(path, _csv_pieces(path)))


def _csv_pieces(path: Path) -> Pieces:
    with reporting_damage(path, "workbook"):
        _check_archive(path)
        content = path.read_bytes()  # so that no file stays open, which on Windows would lock it
        sheet = choose_sheet(path, _load(path, content, formulas=False).worksheets)
        rows = read_rows(path, sheet, lambda: _load(path, content, formulas=True)[sheet.title])
        lines = csv_lines(fill_merged(sheet, rows))
        while text := "".join(islice(lines, _ROWS_AT_ONCE)):
            yield text.encode()


def _load(path: Path, content: bytes, formulas: bool) -> Any:
    with needing("openpyxl", f"reading {path}"):
        import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False)


def _check_archive(path: Path) -> None:
    """zipfile unpacks no more than a part declares, so a size that lies shows as a wrong checksum."""
    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
        if not any(name.startswith("xl/workbook") and name.endswith(".xml") for name in sizes):
            raise InputError(
                f"{path} is a zip archive or another kind of workbook than .xlsx; unpack it, or save it as .xlsx or CSV"
            )
        held = sum(size for name, size in sizes.items() if name.endswith(".xml") and _SHEETS_FOLDER not in name)
        if max(sum(sizes.values()), path.stat().st_size) > MAX_BYTES or held > MAX_HELD_BYTES:
            raise InputError(
                f"{path} is too large: a workbook may unpack to {MAX_BYTES >> 20} MiB, of which "
                f"{MAX_HELD_BYTES >> 20} MiB are texts and styles; save the sheet as CSV"
            )
        if damaged := archive.testzip():
            raise ValueError(f"{damaged} fails its checksum")
