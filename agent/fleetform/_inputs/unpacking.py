"""Reading a gzip file through a reader that needs a plain file, by way of a temporary copy."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fleetform._contracts.reader import Reader, ReadOptions
from fleetform._errors import InputError
from fleetform._files.containers import gzipped
from fleetform._files.text import format_suffix
from fleetform._signals.frf import Frf
from fleetform._signals.recording import Recording

MAX_BYTES = 2**31  # as for the formats that are read whole


def read_unpacked(path: Path, reader: Reader, options: ReadOptions) -> Recording | list[Frf]:
    if gzipped.is_larger(path, MAX_BYTES):
        raise InputError(f"{path} is too large: it unpacks to over {MAX_BYTES >> 30} GiB; unpack it, or split it")
    copy = _Copy(path)
    with copy.named_as_original():
        content = reader.read(copy.path, options)
    if not isinstance(content, Recording):
        return [replace(frf, source=str(path)) for frf in content]

    def chunks() -> Iterator[np.ndarray]:
        with copy.named_as_original():
            yield from content.chunks()

    return replace(content, source=str(path), chunks=chunks)


class _Copy:
    """It is deleted when nothing can read from it any more."""

    def __init__(self, original: Path) -> None:
        folder = Path(tempfile.mkdtemp(prefix="fleetform-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._original, self.path = original, folder / (Path(original.stem).stem + format_suffix(original))
        with self.path.open("wb") as file:
            file.writelines(gzipped.pieces(original))

    @contextmanager
    def named_as_original(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(str(error).replace(str(self.path), str(self._original))) from None
