"""Turning rows that are in order into a recording's chunks, with the lost samples marked."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fleetform import InputError
from fleetform._signals.gaps import lost_samples
from fleetform_plugins._readers.timing.breaks import Pace, find_breaks
from fleetform_plugins._readers.timing.stamped import Stamped, joined

_ROWS_TO_DESCRIBE = 256  # in a message about uneven sampling


def uneven_sampling(source: str, times: np.ndarray, row: int, step: float, spell: Callable[[float], str]) -> InputError:
    steps = np.diff(times[row : row + _ROWS_TO_DESCRIBE]) / step
    return InputError(
        f"{source} is sampled unevenly: from {spell(times[row])} on, the time jumps by {steps.min():.3g} to "
        f"{steps.max():.3g} times its usual step, and keeps to no one rate. If the rate changes, split the recording "
        "there. Otherwise resample it, or delete the time column and give --rate if only the stamps are uneven"
    )


def with_gaps(
    source: str, batches: Iterable[Stamped], pace: Pace, spell: Callable[[float], str]
) -> Iterator[np.ndarray]:
    """A row is passed on once enough rows either side of it have been seen to tell a gap from a late stamp."""
    margin = 3 * pace.window * pace.burst

    def emit(rows: Stamped, begin: int, end: int) -> Iterator[np.ndarray]:
        """The rows from `begin` to `end`, or further if a break reaches further. Sets `done`."""
        nonlocal done
        breaks, uneven_from = find_breaks(rows.times, pace)
        if uneven_from is not None:
            raise uneven_sampling(source, rows.times, uneven_from, pace.step, spell)
        done = begin
        for each in breaks:
            if begin <= each.first < end:
                if each.first > done:
                    yield rows.values[done : each.first]
                doubtful = max(each.end - max(each.first, done), 0)
                yield lost_samples(each.lost + doubtful, rows.values.shape[1])
                done = max(done, each.end)
        if end > done:
            yield rows.values[done:end]
            done = end

    held: Stamped | None = None
    done = 0  # how many of the held rows have been passed on
    for batch in batches:
        if held is not None and batch.restarts:
            yield from emit(held, done, len(held))
            yield lost_samples(1, held.values.shape[1])
            held, done = None, 0
        held = batch if held is None else joined([held, batch])
        if len(held) > done + 2 * margin:
            yield from emit(held, done, len(held) - margin)
            forgotten = max(done - margin, 0)
            held, done = held[forgotten:], done - forgotten
    if held is not None:
        yield from emit(held, done, len(held))
