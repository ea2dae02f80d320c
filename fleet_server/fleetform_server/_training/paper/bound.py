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
    components = [
        _component_term(frequency_hz, *each)
        for each in zip(errors, statistics.counts / variance, hyper.signal_sd, hyper.length_hz, strict=True)
    ]
    of_scatter = -statistics.scatter / (2 * variance) - total / 2 * np.log(2 * np.pi * variance)
    value = sum((each.value for each in components), of_scatter)
    by_mean = np.array([each.by_mean for each in components])

    def through_mean(slope: np.ndarray) -> np.ndarray:
        """The chain rule, for a parameter by which each mode's curve has this `slope` (K, M, lines): shape (K, M)."""
        return np.asarray((getattr(slope, points.part) * by_mean[:, None]).sum(axis=2))

    by_frequency, by_damping = mode_slopes(frequency_hz, hyper.natural_hz, hyper.damping, curves)
    return float(value), Hyperparameters(
        natural_hz=hyper.residue * through_mean(by_frequency),
        damping=hyper.residue * through_mean(by_damping),
        residue=through_mean(curves),
        signal_sd=np.array([each.by_signal for each in components]),
        length_hz=np.array([each.by_length for each in components]),
        noise_sd=sum((each.by_noise for each in components), statistics.scatter / variance - total),
    )


class _Term(NamedTuple):
    """One component's term of L, and its derivatives: by its prior mean at each line, and by log s, log l and log σ."""

    value: float
    by_mean: np.ndarray  # (lines,)
    by_signal: float
    by_length: float
    by_noise: float


def _component_term(
    frequency_hz: np.ndarray, error: np.ndarray, precision: np.ndarray, signal_sd: float, length_hz: float
) -> _Term:
    """With K = Φ Φᵀ, the bumps' weights have the posterior mean w = A⁻¹ Φᵀ B e, where A = I + Φᵀ B Φ. Then

    term = −½ (e − Φw)ᵀ B (e − Φw) − ½ wᵀw − ½ log |A|
    """
    distances = gp.bump_distances(frequency_hz, length_hz)
    features = gp.bumps(distances, signal_sd)
    weighted = precision[:, None] * features
    inverse, half_log_det = _invert(features.T @ weighted + np.eye(features.shape[1]))
    weights = inverse @ (error @ weighted)
    left = error - features @ weights
    by_mean = precision * left
    misfit, effective_parameters = by_mean @ left, len(inverse) - inverse.trace()
    stretch = features * (2 * distances - 0.5)  # dΦ / d log l, with the centres held
    return _Term(
        value=-((misfit + weights @ weights) / 2 + half_log_det),
        by_mean=by_mean,
        by_signal=weights @ weights - effective_parameters,
        by_length=by_mean @ stretch @ weights - np.vdot(weighted.T @ stretch, inverse),
        by_noise=misfit + effective_parameters,
    )


def _invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse of a positive definite matrix, and half its log determinant."""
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
