"""The FRFs of many files, as a sequence that reads each when it is needed."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import overload

from fleetform._files.manifest import Entry
from fleetform._files.tables import noted_conditions
from fleetform._files.text import require_file
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.frf import Frf


class FrfFiles(Sequence[Frf]):
    """Only the FRFs of the last file that was read are held, so a bad file may be met while iterating.

    `holds_one` tells the FRF tables, which need not be read to be counted. Any other file is read once for that.
    """

    def __init__(
        self, entries: Sequence[Entry], read: Callable[[Entry], list[Frf]], holds_one: Callable[[Path], bool]
    ) -> None:
        self._entries, self._read = entries, read
        self._last_read: tuple[Entry, list[Frf]] | None = None
        self._starts = [0]  # the index of each file's first FRF, and then the length
        self._tables: list[Entry] = []
        self._conditions: set[str] = set()
        for entry in entries:
            self._note_conditions(entry)
            if holds_one(entry.path):
                require_file(entry.path)
                self._tables.append(entry)
                count = 1
            else:
                count = len(frfs := self._frfs_of(entry))
                self._note_conditions(*frfs)
            self._starts.append(self._starts[-1] + count)

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Frf]:
        for entry in self._entries:
            yield from self._frfs_of(entry)

    @overload
    def __getitem__(self, index: int) -> Frf: ...

    @overload
    def __getitem__(self, index: slice) -> list[Frf]: ...

    def __getitem__(self, index: int | slice) -> Frf | list[Frf]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        position = range(len(self))[index]
        file = bisect_right(self._starts, position) - 1
        return self._frfs_of(self._entries[file])[position - self._starts[file]]

    def find_conditions(self, wanted: Collection[str]) -> set[str]:
        """Keys of conditions that some FRF has. The search ends once it has found all that are `wanted`."""
        for entry in self._tables:
            if self._conditions.issuperset(wanted):
                break
            # The first is read in any case, so that a wrong kind of file is refused as that.
            if entry is self._tables[0] or noted_conditions(entry.path) - self._conditions:
                self._note_conditions(*self._frfs_of(entry))
        return set(self._conditions)

    def _note_conditions(self, *measurements: Entry | Frf) -> None:
        for each in measurements:
            self._conditions.update(each.conditions)
            if each.temperature_c is not None:
                self._conditions.add(TEMPERATURE)

    def _frfs_of(self, entry: Entry) -> list[Frf]:
        last = self._last_read
        if last is None or last[0] is not entry:
            last = self._last_read = entry, self._read(entry)
        return last[1]
