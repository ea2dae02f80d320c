"""Choosing the few points of a long series that draw the same picture as all of them."""

import numpy as np

_GAP_STEPS = 4  # usual steps; a line may pass over a measurement or two that were missed, but over no outage


def longest_step(x: np.ndarray) -> float:
    """The longest step along `x`, which is sorted, that is not a gap."""
    steps = np.diff(x)
    return _GAP_STEPS * float(np.median(steps[steps > 0])) if steps.any() else np.inf


def thinned_runs(x: np.ndarray, y: np.ndarray, longest: float, most_points: int) -> list[np.ndarray]:
    """The rows to draw, in runs that no line may join: between two runs, `y` is NaN or absent for over `longest`.

    Of each stretch of rows the lowest and the highest stay, so no spike is lost. The ends of the runs stay too, unless
    they alone would be over `most_points`.
    """
    rows = np.flatnonzero(np.isfinite(y))
    if not rows.size:
        return []
    run = np.cumsum(np.diff(x[rows], prepend=x[rows[0]]) > longest)
    kept = _extremes(y[rows], most_points)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    if 2 * starts.size <= most_points:
        kept = np.union1d(kept, [*starts, *(starts[1:] - 1), rows.size - 1])
    return np.split(rows[kept], np.flatnonzero(np.diff(run[kept])) + 1)


def _extremes(values: np.ndarray, most_points: int) -> np.ndarray:
    if values.size <= most_points:
        return np.arange(values.size)
    length = -(-values.size // (most_points // 2))
    stretches = np.pad(values, (0, -values.size % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    return np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
