"""WAV files, through libsndfile. Integer samples are scaled to ±1."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fleetform import InputError, ReadOptions, Recording
from fleetform._optional import needing
from fleetform_plugins._readers.arrays import CHUNK, foreign_errors


def read_wav(path: Path, options: ReadOptions) -> Recording:
    with needing("soundfile", f"reading {path}"):
        import soundfile

    with foreign_errors(path, "WAV"):
        about = soundfile.info(path)
        _require_whole(path)

    def chunks() -> Iterator[np.ndarray]:
        with foreign_errors(path, "WAV"):
            yield from soundfile.blocks(path, CHUNK, always_2d=True)

    return Recording(
        str(path), tuple(f"ch{n + 1}" for n in range(about.channels)), chunks, rate_hz=float(about.samplerate)
    )


def _require_whole(path: Path) -> None:
    """libsndfile reads what there is of a cut-off file, and says nothing."""
    with path.open("rb") as file:
        order, long_size = ">" if file.read(12).startswith(b"RIFX") else "<", 0
        while len(header := file.read(8)) == 8:
            name, size = struct.unpack(f"{order}4sI", header)
            start = file.tell()
            if name == b"ds64":
                (long_size,) = struct.unpack("<8xQ", file.read(16))
            if name == b"data":
                wanted, held = long_size if size == 0xFFFFFFFF else size, path.stat().st_size - start
                if held < wanted:
                    raise InputError(
                        f"{path} is cut off: it declares {wanted} bytes of samples and holds {held}; copy it again"
                    )
                return
            file.seek(start + size + size % 2)
