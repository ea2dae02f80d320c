"""A squared-exponential Gaussian process on a frequency grid, conditioned on per-line statistics.

The kernel k(f, f') = s² exp(−(f − f')² / 2l²) is the convolution of two Gaussian bumps. Summed over centres 0.45 l
apart, the convolution is exact to 1e-10, so K = Φ Φᵀ with a few dozen columns. The paper's I + B^½ K B^½ then has
the determinant of the small A = I + Φᵀ B Φ, and K is never inverted.
"""

from typing import NamedTuple

import numpy as np

_SPACING = 0.45  # in length scales: the widest at which the sum over bumps is exact to 1e-10
_REACH = 3.4  # length scales that the bumps go on beyond each end, for the same accuracy there
_FARTHEST = 60.0  # squared length scales. Tails are cut off, since subnormal numbers slow a matrix product tenfold


def bump_distances(frequency_hz: np.ndarray, length_hz: float) -> np.ndarray:
    """Squared distances from each line to each bump's centre, in length scales: shape (lines, bumps)."""
    position = (frequency_hz - frequency_hz[0]) / length_hz
    return np.asarray((position[:, None] - np.arange(-_REACH, position[-1] + _REACH + _SPACING, _SPACING)) ** 2)


def bumps(distances: np.ndarray, signal_sd: float) -> np.ndarray:
    """Φ = s (h √(2/π))^½ exp(−distance), for the spacing h: shape (lines, bumps)."""
    return np.asarray(signal_sd * np.sqrt(_SPACING * np.sqrt(2 / np.pi)) * np.exp(-np.minimum(distances, _FARTHEST)))


class Posterior(NamedTuple):
    """The latent function less its prior mean is N(mean, root rootᵀ)."""

    mean: np.ndarray
    root: np.ndarray


def condition(features: np.ndarray, precision: np.ndarray, residual: np.ndarray) -> Posterior:
    """Condition on `residual` (each line's weighted mean less the prior mean), observed with `precision` B."""
    inner = features.T @ (precision[:, None] * features) + np.eye(features.shape[1])
    root = np.linalg.solve(np.linalg.cholesky(inner), features.T).T
    return Posterior(root @ (root.T @ (precision * residual)), root)


class Predictive(NamedTuple):
    """N(mean, Σ) for a whole new curve, where Σ⁻¹ = (I − U Uᵀ) / σ² and U is `directions`."""

    mean: np.ndarray
    variance: np.ndarray
    directions: np.ndarray
    noise_sd: float
    log_norm: float

    @classmethod
    def of(cls, prior_mean: np.ndarray, posterior: Posterior, noise_sd: float) -> "Predictive":
        """Σ = σ² (I + R Rᵀ) with R = root / σ. By Woodbury, U = R L⁻ᵀ, where L Lᵀ = I + Rᵀ R."""
        root = posterior.root / noise_sd
        factor = np.linalg.cholesky(root.T @ root + np.eye(root.shape[1]))
        log_norm = np.log(factor.diagonal()).sum() + len(root) * np.log(np.sqrt(2 * np.pi) * noise_sd)
        variance = noise_sd**2 * (1 + (root**2).sum(axis=1))
        return cls(prior_mean + posterior.mean, variance, np.linalg.solve(factor, root.T).T, noise_sd, float(log_norm))

    def neg_log_density(self, curves: np.ndarray) -> np.ndarray:
        """For curves of shape (..., lines), with the full covariance."""
        error = (curves - self.mean) / self.noise_sd
        return np.asarray(self.log_norm + ((error**2).sum(axis=-1) - ((error @ self.directions) ** 2).sum(axis=-1)) / 2)
