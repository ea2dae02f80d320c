"""Gaps in a recording: samples that were lost, and samples that are empty, NaN or infinite.

No block may span a gap. So, as in the live agent, the unfinished block is dropped, and the next begins after the gap.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError

_GAPS_TO_NAME = 5  # in one warning
_log = logging.getLogger(__name__)


def lost_samples(count: int, channels: int) -> np.ndarray:
    """A chunk of NaN, for a reader to yield in the place of samples that were lost. It takes no memory."""
    return np.broadcast_to(np.nan, (count, channels))


def is_lost(chunk: np.ndarray) -> bool:
    """Whether `lost_samples` made this chunk. It may stand for weeks, and so must not be copied or searched."""
    return chunk.size > 0 and not any(chunk.strides) and bool(np.isnan(chunk[0, 0]))


@contextmanager
def gaps_untold() -> Iterator[None]:
    """For a first look at recordings that will be read again, so that each gap is told of once."""

    def never(_: logging.LogRecord) -> bool:
        return False

    _log.addFilter(never)
    try:
        yield
    finally:
        _log.removeFilter(never)


class Run(NamedTuple):
    """Consecutive sound samples, of shape (n, channels). Several runs may follow each other without a gap."""

    values: np.ndarray
    first: int  # the number of its first sample in the recording, from 0 and with the lost ones counted
    after_gap: bool


class Gap(NamedTuple):
    first: int
    samples: int


class SoundSamples:
    """One pass over some columns of a recording's chunks. Once it has been iterated, it tells what it met."""

    def __init__(self, source: str, chunks: Iterable[np.ndarray], columns: Sequence[int], names: Sequence[str]) -> None:
        self.length = 0  # with the gaps
        self.gap_count = 0
        self._source, self._chunks, self._columns, self._names = source, chunks, list(columns), names
        self._first_gaps: list[Gap] = []
        self._stretches: Counter[int] = Counter()  # how many unbroken stretches there are of each length
        self._low, self._high = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
        self._spoilt = np.zeros(len(columns), dtype=int)  # each channel's NaN, in rows in which another has a value

    def __iter__(self) -> Iterator[Run]:
        start = end = 0  # of the latest unbroken stretch
        for first, values in self._sound_pieces():
            if after_gap := first > end:
                self._note_gap(start, end, first)
                start = first
            end = first + len(values)
            self._low = np.minimum(self._low, values.min(axis=0))
            self._high = np.maximum(self._high, values.max(axis=0))
            yield Run(values, first, after_gap)
        if self.length > end:
            self._note_gap(start, end, self.length)
        else:
            self._stretches[end - start] += 1

    def read_through(self) -> None:
        """For a caller that wants only to be told what there is."""
        for _ in self:
            pass

    def _sound_pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        for chunk in self._chunks:
            offset, self.length = self.length, self.length + len(chunk)
            if is_lost(chunk) or not len(chunk):
                continue
            values = chunk[:, self._columns]
            finite = np.isfinite(values)
            if finite.all():
                yield offset, values
                continue
            self._spoilt += (~finite[finite.any(axis=1)]).sum(axis=0)
            edges = np.flatnonzero(np.diff(finite.all(axis=1), prepend=False, append=False))
            for begin, end in edges.reshape(-1, 2).tolist():
                yield offset + begin, values[begin:end]

    def _note_gap(self, stretch_start: int, gap_start: int, gap_end: int) -> None:
        self._stretches[gap_start - stretch_start] += 1
        self.gap_count += 1
        if len(self._first_gaps) < _GAPS_TO_NAME:
            self._first_gaps.append(Gap(gap_start, gap_end - gap_start))

    @property
    def count(self) -> int:
        """Of the sound samples."""
        return sum(length * times for length, times in self._stretches.items())

    @property
    def longest(self) -> int:
        """The most samples that follow each other without a gap."""
        return max(self._stretches, default=0)

    def whole_blocks(self, block: int, step: int) -> int:
        return sum(_blocks_in(length, block, step) * times for length, times in self._stretches.items())

    def require_block(self, block: int, remedy: str = "use a smaller --block") -> None:
        if self.longest >= block:
            return
        self.require_values()
        if not self.gap_count:
            raise InputError(f"{self._source} holds {self.length} samples, fewer than a block of {block}; {remedy}")
        raise InputError(
            f"{self._source} has {self.gap_count} gap(s){self._blame}, and at most {self.longest} samples in a row, "
            f"fewer than a block of {block}; {remedy}, or record again"
        )

    def require_values(self, remedy: str = "export it again") -> None:
        if self.length and not self.count:
            culprit = f"channel {self._worst_channel!r}" if self._spoilt.any() else "every sample"
            raise InputError(f"{self._source}: {culprit} is empty, NaN or infinite throughout; {remedy}")

    def require_alive(self, remedy: str = "check its sensor and cable") -> None:
        for name, lowest, highest in zip(self._names, self._low, self._high, strict=True):
            if lowest == highest and self.count > 1:
                raise InputError(f"{self._source}: channel {name!r} is dead (always {lowest:g}); {remedy}")

    def warn_of_gaps(self, rate_hz: float, cost: str) -> None:
        if not self.gap_count:
            return
        places = [
            f"{gap.samples} sample(s) at {gap.first / rate_hz:.6g} s (from sample {gap.first + 1})"
            for gap in self._first_gaps
        ]
        more = f", and {self.gap_count - len(places)} more" if self.gap_count > len(places) else ""
        _log.warning(
            "%s has %d gap(s)%s: %s%s. %s", self._source, self.gap_count, self._blame, ", ".join(places), more, cost
        )

    def cost_in_blocks(self, block: int, step: int) -> str:
        used, possible = self.whole_blocks(block, step), _blocks_in(self.length, block, step)
        return f"No block spans a gap, which cost {max(possible - used, 0)} of {possible} blocks"

    @property
    def _worst_channel(self) -> str:
        return self._names[int(self._spoilt.argmax())]

    @property
    def _blame(self) -> str:
        return f", where {self._worst_channel!r} is empty or NaN" if self._spoilt.any() else ""


def _blocks_in(length: int, block: int, step: int) -> int:
    return max((length - block) // step + 1, 0)
