"""Clocks that pass midnight, and counters that run over."""

from collections.abc import Iterable, Iterator

import numpy as np

from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.timing.stamped import Stamped

_COUNTER_PERIODS = tuple(2.0**bits for bits in (8, 15, 16, 24, 31, 32))
_NEAR_STEPS = 64  # a counter that falls further from its limit than this was reset, and did not run over


def unwrapped(batches: Iterable[Stamped], periods: tuple[float, ...], notices: Notices) -> Iterator[Stamped]:
    """`periods` are those at which a clock may start again from 0. Without any, whole stamps may be a counter's."""
    previous, offset = None, 0.0
    for batch in batches:
        times = np.concatenate([batch.times[:1] if previous is None else [previous], batch.times])
        previous = times[-1]
        corrections = np.zeros(len(batch))
        if (np.diff(times) < 0).any():
            corrections = _clock_wraps(times, periods) if periods else _counter_wraps(times)
        if corrections.any() and not periods:
            notices.warn("its counter runs over, and was counted on", f"{times[np.flatnonzero(corrections)[0]]:.15g}")
        offsets = offset + np.cumsum(corrections)
        offset = offsets[-1]
        yield Stamped(batch.times + offsets, batch.values)


def _clock_wraps(times: np.ndarray, periods: tuple[float, ...]) -> np.ndarray:
    steps, corrections = np.diff(times), np.zeros(len(times) - 1)
    for period in periods:
        wraps = np.abs(np.abs(steps) - period) < period / 8
        corrections[wraps] = -np.sign(steps[wraps]) * period
    return corrections


def _counter_wraps(times: np.ndarray) -> np.ndarray:
    """A jump forwards by a period counts too, since two swapped rows may lie either side of a wrap."""
    steps, corrections = np.diff(times), np.zeros(len(times) - 1)
    if (times != np.round(times)).any():
        return corrections
    sizes = np.sort(np.abs(steps))
    near = _NEAR_STEPS * max(sizes[(len(sizes) - 1) // 2], 1) if len(sizes) > 2 else np.inf
    largest = np.maximum(np.abs(times[:-1]), np.abs(times[1:]))
    for period in _COUNTER_PERIODS:
        wraps = (np.abs(np.abs(steps) - period) < min(near, period / 3)) & (largest <= period)
        corrections[wraps] = -np.sign(steps[wraps]) * period
    return corrections
