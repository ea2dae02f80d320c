"""Turning rows that are in order into a recording's chunks, with the lost samples marked."""

from collections.abc import Callable, Generator, Iterable, Iterator

import numpy as np

from fleetform import InputError
from fleetform._signals.gaps import lost_samples
from fleetform_plugins._readers.timing.breaks import Break, Pace, find_breaks
from fleetform_plugins._readers.timing.stamped import Stamped, joined

_MARGIN_WINDOWS = 3  # a slip shows up to one window away, and is judged by one more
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
    margin = _MARGIN_WINDOWS * pace.window * pace.burst
    held: Stamped | None = None
    done = 0  # how many of the held rows have been passed on
    for batch in batches:
        if held is not None and batch.restarts:
            yield from _pieces(held, _breaks(source, held, pace, spell), done, len(held))
            yield lost_samples(1, held.values.shape[1])
            held, done = None, 0
        held = batch if held is None else joined([held, batch])
        if len(held) > done + 2 * margin:
            done = yield from _pieces(held, _breaks(source, held, pace, spell), done, len(held) - margin)
            forgotten = max(done - margin, 0)
            held, done = held[forgotten:], done - forgotten
    if held is not None:
        yield from _pieces(held, _breaks(source, held, pace, spell), done, len(held))


def _breaks(source: str, rows: Stamped, pace: Pace, spell: Callable[[float], str]) -> list[Break]:
    breaks, uneven_from = find_breaks(rows.times, pace)
    if uneven_from is not None:
        raise uneven_sampling(source, rows.times, uneven_from, pace.step, spell)
    return breaks


def _pieces(rows: Stamped, breaks: list[Break], begin: int, end: int) -> Generator[np.ndarray, None, int]:
    """The chunks for the rows from `begin` to `end`, or further if a break reaches further. Returns where it ended."""
    done = begin
    for each in breaks:
        if not begin <= each.first < end:
            continue
        if each.first > done:
            yield rows.values[done : each.first]
        doubtful = max(each.end - max(each.first, done), 0)
        yield lost_samples(each.lost + doubtful, rows.values.shape[1])
        done = max(done, each.end)
    if end > done:
        yield rows.values[done:end]
    return max(done, end)
