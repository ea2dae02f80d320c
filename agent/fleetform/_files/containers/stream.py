"""What all containers share: a stream of unpacked bytes, the guard against bombs, and the message for damage."""

import io
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from fleetform._errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Pieces = Generator[bytes, None, None]
HARMLESS_BYTES = 256 * 2**20  # unpacked in about a second, so any file may grow to this
MOST_GROWTH = 100  # measurements pack to between a half and a twentieth, and a bomb to a thousandth


class PieceStream(io.RawIOBase):
    """Pieces of bytes, as a file that is read from start to end."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces, self._unread = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        while not self._unread:
            if (piece := next(self._pieces, None)) is None:
                return 0
            self._unread = memoryview(piece)
        target = memoryview(buffer)
        count = min(len(target), len(self._unread))
        target[:count], self._unread = self._unread[:count], self._unread[count:]
        return count

    def close(self) -> None:
        self._pieces.close()
        super().close()


def refuse_bomb(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(HARMLESS_BYTES, MOST_GROWTH * packed_bytes):
        raise InputError(
            f"{path} is too large: it unpacks to over {HARMLESS_BYTES >> 20} MiB and over {MOST_GROWTH} times its "
            "size, which measurements do not; check the file, and if it is right, split it or save it as plain CSV"
        )


def guarded(path: Path, pieces: Pieces) -> Pieces:
    """The pieces, until they have outgrown the file beyond belief."""
    unpacked_bytes, packed_bytes = 0, path.stat().st_size
    for piece in pieces:
        unpacked_bytes += len(piece)
        refuse_bomb(path, unpacked_bytes, packed_bytes)
        yield piece


@contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError, FileNotFoundError):
        raise
    except Exception as error:  # each library has errors of its own, and lets those of its parsers through
        reason = " ".join(str(error).split())[:150]
        raise InputError(f"{path} is a cut-off or damaged {kind} ({reason}); copy or export it again") from None


def edition_of(path: Path) -> tuple[int, ...]:
    """What changes when a file is written again, for the key of a cache."""
    about = path.stat()
    return about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns
