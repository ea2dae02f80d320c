"""The marginalised variational bound of one curve, collapsed onto the frequency grid, and its gradient.

With responsibilities r_ik, let n_k and ȳ_k be component k's summed responsibility and weighted mean at each line,
S the scatter Σ r_ik (y_i − ȳ_k)², B = diag(n_k) / σ² and e = ȳ_k − m_k. Leaving out the KL term of the labels,

    L = Σ_k [ −½ eᵀ B^½ (I + B^½ K B^½)⁻¹ B^½ e − ½ log |I + B^½ K B^½| ] − S / 2σ² − (N / 2) log 2πσ².

The paper prints the first term with the wrong sign. With one component, L is the exact evidence of a GP.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fleetform._form import gp
from fleetform._form.paper import Hyperparameters, Part
from fleetform._modes.modal import mode_curves, mode_slopes


class Points(NamedTuple):
    """Training points of one curve. Points of the same `unit` (an FRF, or the point alone) share one label."""

    frequency_hz: np.ndarray
    part: Part
    line: np.ndarray
    value: np.ndarray
    unit: np.ndarray


class Statistics(NamedTuple):
    counts: np.ndarray  # (K, lines)
    means: np.ndarray  # (K, lines)
    scatter: float


def collapse(points: Points, responsibilities: np.ndarray) -> Statistics:
    """`responsibilities` has the shape (units, K)."""
    weights, size = responsibilities[points.unit].T, points.frequency_hz.size
    counts = np.array([np.bincount(points.line, weight, size) for weight in weights])
    sums = np.array([np.bincount(points.line, weight * points.value, size) for weight in weights])
    counts[counts < 1e-30] = 0
    means = np.divide(sums, counts, out=np.zeros_like(sums), where=counts > 0)
    return Statistics(counts, means, float((weights * (points.value - means[:, points.line]) ** 2).sum()))


def bound(points: Points, statistics: Statistics, hyper: Hyperparameters) -> tuple[float, Hyperparameters]:
    """L, and its derivatives: by each residue, and by the logarithm of every other hyperparameter."""
    frequency_hz, variance, total = points.frequency_hz, hyper.noise_sd**2, points.value.size
    curves = mode_curves(frequency_hz, hyper.natural_hz, hyper.damping)
    errors = statistics.means - (hyper.residue[..., None] * getattr(curves, points.part)).sum(axis=1)
    value = -statistics.scatter / (2 * variance) - total / 2 * np.log(2 * np.pi * variance)
    by_noise = statistics.scatter / variance - total
    by_mean, by_signal, by_length = np.empty_like(errors), np.empty(len(errors)), np.empty(len(errors))
    for k, (error, precision) in enumerate(zip(errors, statistics.counts / variance, strict=True)):
        distances = gp.bump_distances(frequency_hz, hyper.length_hz[k])
        features = gp.bumps(distances, hyper.signal_sd[k])
        weighted = precision[:, None] * features
        inverse, half_log_det = _invert(features.T @ weighted + np.eye(features.shape[1]))
        weights = inverse @ (error @ weighted)
        left = error - features @ weights
        by_mean[k] = precision * left
        value -= (by_mean[k] @ left + weights @ weights) / 2 + half_log_det
        freedom = len(inverse) - inverse.trace()
        by_signal[k] = weights @ weights - freedom
        by_noise += by_mean[k] @ left + freedom
        stretch = features * (2 * distances - 0.5)  # dΦ / d log l, with the centres held
        by_length[k] = by_mean[k] @ stretch @ weights - np.vdot(weighted.T @ stretch, inverse)

    def through_mean(slope: np.ndarray) -> np.ndarray:
        return np.asarray((getattr(slope, points.part) * by_mean[:, None]).sum(axis=2))

    by_frequency, by_damping = map(through_mean, mode_slopes(frequency_hz, hyper.natural_hz, hyper.damping, curves))
    return float(value), Hyperparameters(
        hyper.residue * by_frequency, hyper.residue * by_damping, through_mean(curves), by_signal, by_length, by_noise
    )


def _invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the Cholesky factorisation failed")
    root, _ = lapack.dtrtri(factor, lower=True)
    return root.T @ root, float(np.log(factor.diagonal()).sum())


def expected_log_likelihoods(points: Points, statistics: Statistics, hyper: Hyperparameters, units: int) -> np.ndarray:
    """The paper's a_ik = −((y_i − μ_ik)² + Σ_iik) / 2σ², summed over each unit: shape (units, K)."""
    priors = hyper.prior_means(points.frequency_hz, points.part)
    posteriors = hyper.posteriors(points.frequency_hz, statistics.counts, statistics.means - priors)
    squares = (
        (points.value - (prior + posterior.mean)[points.line]) ** 2 + (posterior.root**2).sum(axis=1)[points.line]
        for prior, posterior in zip(priors, posteriors, strict=True)
    )
    return np.array([np.bincount(points.unit, square, units) for square in squares]).T / (-2 * hyper.noise_sd**2)
