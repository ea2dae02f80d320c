"""How uncertain each line of an FRF is. All variances are per real or imaginary part."""

import numpy as np

_ASSUMED_AVERAGES = 20.0
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9


def coherence_variance(values: np.ndarray, coherence: np.ndarray | None, averages: float | None) -> np.ndarray | None:
    """|H|² (1 − C) / (2 C (n − 1)), smoothed over five lines; None where coherence says nothing (one block)."""
    averages = averages or _ASSUMED_AVERAGES
    if coherence is None or averages < 1.5 or not np.isfinite(coherence).all() or coherence.min() >= 1:
        return None
    coherence = np.clip(coherence, 1e-6, 1.0)
    variance = (values.real**2 + values.imag**2) * (1 - coherence) / (2 * coherence * (averages - 1))
    padded = np.concatenate([variance[..., 2:0:-1], variance, variance[..., -2:-4:-1]], axis=-1)
    lines = variance.shape[-1]
    return np.asarray(sum(weight * padded[..., n : n + lines] for n, weight in enumerate(_SMOOTHING)))


def roughness_variance(values: np.ndarray) -> np.ndarray:
    """One variance for each channel, from second differences, which a smooth curve hardly has. Shape (..., 1)."""
    squares = np.abs(np.diff(values, 2)) ** 2
    # A second difference has 6 times the variance; its squared modulus is exponential, with median ln 2 times the mean.
    return np.asarray(np.median(squares, axis=-1, keepdims=True) / (12 * np.log(2)))
