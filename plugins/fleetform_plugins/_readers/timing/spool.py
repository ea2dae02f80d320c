"""Turning round a recording that has its newest row first, in bounded memory."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator

import numpy as np

from fleetform import InputError
from fleetform_plugins._readers.timing.stamped import Stamped


class ReversedRows:
    """Reads its rows once, into a temporary file. It can then give them last to first, any number of times."""

    def __init__(self, source: str, batches: Iterable[Stamped]) -> None:
        self._offsets: list[int] = []
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the recording
            weakref.finalize(self, self._file.close)
            for batch in batches:
                self._offsets.append(self._file.tell())
                np.save(self._file, np.column_stack([batch.times, batch.values]))
        except OSError as error:
            raise InputError(
                f"{source} has its newest row first, and could not be turned round in a temporary file "
                f"({error}); set TMPDIR to a folder with more room, or sort the rows by time"
            ) from None

    def batches(self) -> Iterator[Stamped]:
        for offset in reversed(self._offsets):
            self._file.seek(offset)
            table = np.load(self._file)[::-1]
            yield Stamped(table[:, 0], table[:, 1:])
