"""Runs of frequency lines: the parts of a spectrum that are kept. Line n lies at n times the spacing."""

import math
from collections.abc import Sequence

import numpy as np

Bands = Sequence[tuple[float, float]]  # from and to, in Hz
Runs = tuple[range, ...]  # of line numbers: rising, and apart

_ROUNDING = 0.2  # of the spacing; a form may come from tables, which round their frequencies
_LEAST_GAP = 4  # lines. A shorter one is filled, so that a gap can be told from an uneven grid


def runs_around(bands: Bands, spacing_hz: float, whole: range, margin: int = 0) -> Runs:
    """The lines of `whole` that lie in a band, or at most `margin` lines beside one."""
    runs: list[range] = []
    for low_hz, high_hz in sorted(bands):
        low, high = (min(max(0.0, hz / spacing_hz), whole.stop + margin) for hz in (low_hz, high_hz))
        start = max(math.ceil(low - _ROUNDING) - margin, whole.start)
        stop = min(math.floor(high + _ROUNDING) + margin + 1, whole.stop)
        if runs and start < stop and start - runs[-1].stop < _LEAST_GAP:
            before = runs.pop()
            start, stop = before.start, max(stop, before.stop)
        if start < stop:
            runs.append(range(start, stop))
    return tuple(runs)


def numbers_of(runs: Runs) -> np.ndarray:
    return np.concatenate([np.arange(run.start, run.stop) for run in runs or (range(0),)])


def covers(held: Runs, wanted: Runs) -> bool:
    return all(any(run.start <= part.start and part.stop <= run.stop for run in held) for part in wanted)


def stretches(frequency_hz: np.ndarray) -> list[slice]:
    """The parts of a grid between its gaps. A gap is a step that is far longer than the ones on both sides of it."""
    steps = np.diff(frequency_hz)
    is_gap = steps[1:-1] > _LEAST_GAP * np.maximum(steps[:-2], steps[2:])
    starts = [0, *(np.flatnonzero(is_gap) + 2).tolist()]
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], frequency_hz.size], strict=True)]


def ranges_hz(frequency_hz: np.ndarray) -> list[tuple[float, float]]:
    """From where to where each of those parts runs."""
    return [(float(frequency_hz[part.start]), float(frequency_hz[part.stop - 1])) for part in stretches(frequency_hz)]


def in_words(bands: Bands) -> str:
    return f"{', '.join(f'{low_hz:g} to {high_hz:g}' for low_hz, high_hz in bands)} Hz"
