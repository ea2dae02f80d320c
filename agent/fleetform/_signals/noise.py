"""How uncertain each line of an FRF is. All variances are per real or imaginary part.

`_modes.features` chooses between these estimates, and carries the result through the modal fit.
"""

import numpy as np

_ASSUMED_AVERAGES = 20.0  # for a file that does not say; it is the estimator's default
_ONE_BLOCK = 1.5  # with fewer effective averages, the coherence is 1 whatever the noise
_LEAST_COHERENCE = 1e-6  # keeps the variance finite
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9  # over five lines, since the coherence is itself a noisy estimate

# The median of |second difference|² over the variance v of white noise. A second difference has 1 + 4 + 1 times the
# variance, in each of two parts. Its squared modulus is exponential, and so has ln 2 times its mean as its median.
MEDIAN_ROUGHNESS = 12 * np.log(2)


def coherence_variance(values: np.ndarray, coherence: np.ndarray | None, averages: float | None) -> np.ndarray | None:
    """v = |H|² (1 − C) / (2 C (n − 1)) for the coherence C of n averages, smoothed over the lines.

    It has the shape of the `values` H, which is (channels, lines). It is None if the coherence says nothing.
    """
    averages = averages or _ASSUMED_AVERAGES
    if coherence is None or averages < _ONE_BLOCK or not np.isfinite(coherence).all() or coherence.min() >= 1:
        return None
    coherence = np.clip(coherence, _LEAST_COHERENCE, 1.0)
    return _smoothed((values.real**2 + values.imag**2) * (1 - coherence) / (2 * coherence * (averages - 1)))


def _smoothed(variance: np.ndarray) -> np.ndarray:
    """Along the lines, which are mirrored at each end."""
    before, after = variance[..., 2:0:-1], variance[..., -2:-4:-1]
    padded, lines = np.concatenate([before, variance, after], axis=-1), variance.shape[-1]
    return np.asarray(sum(weight * padded[..., n : n + lines] for n, weight in enumerate(_SMOOTHING)))


def roughness_variance(values: np.ndarray) -> np.ndarray:
    """One variance for each channel, from second differences, which a smooth curve hardly has. Shape (..., 1)."""
    squares = np.abs(np.diff(values, 2)) ** 2
    return np.asarray(np.median(squares, axis=-1, keepdims=True) / MEDIAN_ROUGHNESS)
