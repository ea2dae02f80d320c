"""Putting swapped rows in order, leaving out repeated ones, and finding where a clock starts again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fleetform import InputError
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.timing.stamped import Stamped, joined

REACH = 4096  # rows that are held back, so that a late one can still take its place among them
_LEAST_RESTART_STEPS = 8  # a shorter step back is a swap or jitter
_FREE_RESTARTS, _ROWS_PER_RESTART = 16, 256  # with more restarts than these allow, the rows have no order at all


@dataclass(frozen=True)
class Habits:
    """How far a file's stamps can be trusted about single rows."""

    step: float  # roughly, in the clock's unit
    longest_step: float  # between two rows, where nothing was lost
    sharp: bool  # each sample has a stamp of its own, less than half a step off
    sortable: bool  # jitter never puts a stamp before the one above it
    repeats_are_faults: bool  # two true samples never agree in their stamp and all their values


def in_order(
    batches: Iterable[Stamped], habits: Habits, notices: Notices, spell: Callable[[float], str]
) -> Iterator[Stamped]:
    """The rows in the order of their sampling. `spell` writes a stamp for a message."""
    return _Sorter(habits, notices, spell).sort(batches)


class _Sorter:
    def __init__(self, habits: Habits, notices: Notices, spell: Callable[[float], str]) -> None:
        self._habits, self._notices, self._spell = habits, notices, spell
        self._released_until = -np.inf  # the latest stamp passed on since the clock last started
        self._restarted = False
        self._rows = self._restarts = 0

    def sort(self, batches: Iterable[Stamped]) -> Iterator[Stamped]:
        held: Stamped | None = None
        for batch in batches:
            self._rows += len(batch)
            held = self._without_strays(batch if held is None else joined([held, batch]))
            while (restart := self._first_restart(held)) is not None:
                yield self._release(self._tidied(held[:restart]))
                self._note_restart(held.times[restart - 1], held.times[restart])
                held = held[restart:]
            held = self._tidied(held)
            if len(held) > REACH:
                yield self._release(held[:-REACH])
                held = held[-REACH:]
        if held is not None:
            yield self._release(held)

    def _release(self, rows: Stamped) -> Stamped:
        rows = replace(rows, restarts=self._restarted)
        self._released_until, self._restarted = rows.times[-1], False
        return rows

    def _without_strays(self, rows: Stamped) -> Stamped:
        """A lone stamp far from both its neighbours is spoilt. Its row is left out, and so becomes a gap."""
        steps, far = np.diff(rows.times), REACH * self._habits.longest_step
        before, after = steps[:-1], steps[1:]
        strays = 1 + np.flatnonzero((np.abs(before) > far) & (np.abs(after) > far) & (np.abs(before + after) < far))
        if not strays.size:
            return rows
        self._notices.warn("rows with a stray time were left out", self._spell(rows.times[strays[0]]))
        return rows[np.delete(np.arange(len(rows)), strays)]

    def _first_restart(self, rows: Stamped) -> int | None:
        habits = self._habits
        falls = 1 + np.flatnonzero(np.diff(rows.times) < -max(_LEAST_RESTART_STEPS * habits.step, habits.longest_step))
        if not falls.size:
            return None
        if not habits.sharp:
            return int(falls[0])
        if rows.times.min() > self._released_until and not self._overlaps(rows):
            return None
        for fall, end in zip(falls, [*falls[1:], len(rows)], strict=True):
            if rows.times[fall] <= self._released_until or self._overlaps(rows[:end]):
                return int(fall)
        return None

    def _overlaps(self, rows: Stamped) -> bool:
        """Whether a stretch of time is covered twice, by different samples. Sorting would shuffle the two together."""
        ordered = rows.in_time_order()
        steps = np.diff(ordered.times[~ordered.repeats()])
        return int((steps < 0.55 * self._habits.step).sum()) >= _LEAST_RESTART_STEPS

    def _note_restart(self, before: float, after: float) -> None:
        self._released_until, self._restarted = -np.inf, True
        self._restarts += 1
        place = f"{self._spell(before)}, which is followed by {self._spell(after)}"
        if self._restarts > _FREE_RESTARTS + self._rows / _ROWS_PER_RESTART:
            raise InputError(
                f"{self._notices.source}: the time jumps back again and again, as at {place}; sort the rows by time"
            )
        self._notices.warn("the time starts again, which is taken as a gap of unknown length", place)

    def _tidied(self, rows: Stamped) -> Stamped:
        if self._habits.sortable and (falls := np.flatnonzero(np.diff(rows.times) < 0)).size:
            self._notices.warn("rows out of order were sorted by time", self._spell(rows.times[falls[0] + 1]))
            rows = rows.in_time_order()
        if self._habits.repeats_are_faults and (repeats := rows.repeats()).any():
            self._notices.warn("repeated rows were left out", self._spell(rows.times[repeats.argmax()]))
            rows = rows[~repeats]
        return rows
