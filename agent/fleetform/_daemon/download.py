"""The beginning of a form or baseline that is coming in parts, kept on disk so that it outlives a restart."""

import contextlib
import re
from pathlib import Path

from fleetform._messages.payloads import MAX_MESSAGE_BYTES


class Download:
    """The file `<kind>.<fingerprint>.partial` holds the message's first bytes and nothing else.

    No fault of the disk raises. The worst that one can do is to spoil the fingerprint, and the message comes again.
    """

    def __init__(self, folder: Path, kind: str) -> None:
        self.whole = ""  # the message's fingerprint
        self.data = bytearray()
        self._folder, self._kind = folder, kind
        self._on_disk = True  # false after a failed write, since the file must have no gap
        with contextlib.suppress(OSError):
            for path in self._files():
                if path.stat().st_size < MAX_MESSAGE_BYTES:
                    self.data, self.whole = bytearray(path.read_bytes()), path.name.split(".")[1]

    def begin(self, whole: str) -> None:
        self.drop()
        self.whole = whole

    def extend(self, data: bytes) -> None:
        self.data += data
        if self._on_disk:
            try:
                with (self._folder / f"{self._kind}.{self.whole}.partial").open("ab") as file:
                    file.write(data)
            except OSError:
                self._on_disk = False

    def drop(self) -> None:
        if self.whole:
            self.whole, self.data, self._on_disk = "", bytearray(), True
            with contextlib.suppress(OSError):
                for path in self._files():
                    path.unlink()

    def _files(self) -> list[Path]:
        name = re.compile(rf"{self._kind}\.[0-9a-f]{{32}}\.partial")
        return [path for path in self._folder.iterdir() if name.fullmatch(path.name)]
