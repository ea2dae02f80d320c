"""Finding roughly where modes lie in a band, so that `modal.refine` starts within a half-width of each."""

import numpy as np

from fleetform._modes.modal import basis_of, mode_curves

_LARGEST_SHIFT = 1.1  # as a ratio of frequencies; further, and each mode could be taken for its neighbour
_FEWEST_STEPS, _MOST_STEPS = 4, 200  # between trial frequencies: enough for a parabola, and a bound on the work


def locate(frequency_hz: np.ndarray, values: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Where the nominal modes (M,) lie in an FRF (S, n): moved all together, and then each between its neighbours."""
    several = natural_hz.size > 1
    found: np.ndarray = natural_hz * (_common_shift(frequency_hz, values, natural_hz, damping) if several else 1.0)
    low_hz, high_hz = frequency_hz.real[[0, -1]]
    edges_hz = np.concatenate([[low_hz], (found[1:] + found[:-1]) / 2, [high_hz]])
    for mode in range(found.size):
        others = np.arange(found.size) != mode
        span_hz = edges_hz[mode : mode + 2]
        if several:  # a wide band may have the flank of a stronger mode at its edge
            span_hz = span_hz.clip(found[mode] / _LARGEST_SHIFT, found[mode] * _LARGEST_SHIFT)
        found[mode] = best_new_mode(frequency_hz, values, (found[others], damping[others]), span_hz, damping[mode])
    return found


def _common_shift(frequency_hz: np.ndarray, values: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> float:
    """The ratio, applied to all the modes, at which they explain most of the FRF."""
    low_hz, high_hz = frequency_hz.real[[0, -1]]
    lowest = max(low_hz / natural_hz[0], 1 / _LARGEST_SHIFT)
    highest = min(high_hz / natural_hz[-1], _LARGEST_SHIFT)
    shifts = _trial_values(lowest, highest, damping.min())
    explained = [
        np.linalg.norm(values @ _orthonormal_basis(frequency_hz, natural_hz * shift, damping).conj())
        for shift in shifts
    ]
    return float(shifts[np.argmax(explained)])


def best_new_mode(
    frequency_hz: np.ndarray,
    values: np.ndarray,
    others: tuple[np.ndarray, np.ndarray],
    span_hz: np.ndarray,
    damping: float,
) -> float:
    """Where in `span_hz` one more mode explains most of what the `others` (their frequencies and damping) leave.

    A trial curve g, less its projection on the others, explains Σ_s |gᴴ H_s|² / |g|².
    """
    trial_hz = _trial_values(span_hz[0].real, span_hz[-1].real, damping)
    known = _orthonormal_basis(frequency_hz, *others)
    curves = mode_curves(frequency_hz, trial_hz, np.array([damping]))
    curves -= (curves @ known.conj()) @ known.T
    energy = np.vecdot(curves, curves).real + 1e-9  # a trial on top of another mode has none left
    explained = (np.abs(curves.conj() @ values.T) ** 2).sum(axis=1) / energy
    best = int(explained.argmax())
    return float(trial_hz[best] * (trial_hz[1] / trial_hz[0]) ** _offset_of_peak(explained, best))


def _trial_values(low: float, high: float, damping: float) -> np.ndarray:
    """A geometric series, in steps of about a peak's half-width."""
    steps = int(min(max(np.log(high / low) / damping, _FEWEST_STEPS), _MOST_STEPS))
    return np.asarray(low * (high / low) ** (np.arange(steps + 1) / steps))


def _orthonormal_basis(frequency_hz: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Of all that these modes and a straight line can fit: shape (n, M + 2)."""
    return np.linalg.qr(basis_of(frequency_hz, natural_hz, damping).T).Q


def _offset_of_peak(heights: np.ndarray, highest: int) -> float:
    """In steps from the `highest`: the vertex of the parabola through it and its two neighbours."""
    if not 0 < highest < heights.size - 1:
        return 0.0
    left, top, right = heights[highest - 1 : highest + 2]
    return float((right - left) / (2 * (2 * top - left - right) + 1e-300))
