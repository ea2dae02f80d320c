"""Gzip. The size in its trailer is never believed: it wraps at 4 GiB, and tells only of the last member."""

import gzip
from contextlib import closing
from functools import lru_cache
from pathlib import Path

from fleetform._files.containers.stream import HARMLESS_BYTES, Pieces, edition_of, refuse_bomb, reporting_damage

_PIECE_BYTES = 2**16
_FILES_REMEMBERED = 2**14  # a folder's files are all looked into before the first is read


def pieces(path: Path) -> Pieces:
    _checked_size(path, edition_of(path))
    return _unpack(path)


def is_larger(path: Path, limit_bytes: int) -> bool:
    size = _checked_size(path, edition_of(path))
    return (size if size <= HARMLESS_BYTES or size > limit_bytes else _count(path, limit_bytes)) > limit_bytes


@lru_cache(maxsize=_FILES_REMEMBERED)
def _checked_size(path: Path, edition: tuple[int, ...]) -> int:
    """The checksum stands at the end. By unpacking first, damage and bombs are named before any row is parsed."""
    return _count(path, HARMLESS_BYTES)


def _count(path: Path, enough_bytes: int) -> int:
    size = 0
    with closing(_unpack(path)) as unpacked:
        while size <= enough_bytes and (piece := next(unpacked, b"")):
            size += len(piece)
    return size


def _unpack(path: Path) -> Pieces:
    with path.open("rb") as packed, reporting_damage(path, "gzip file"), gzip.open(packed) as file:
        while piece := file.read(_PIECE_BYTES):
            refuse_bomb(path, file.tell(), packed.tell())
            yield piece
