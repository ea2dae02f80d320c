"""Fitting one factor: first the law that the fleet shares, and then each member's level and gains.

A factor's entries are flattened here, so values have the shape (n, E), with NaN for a mode that was not found.
"""

from typing import NamedTuple

import numpy as np

from fleetform._form.service.law import Law
from fleetform._form.service.prediction import GAIN_SD

_SD_PER_MAD = 1.4826  # for a normal distribution
_ROBUST_ROUNDS = 3  # the weights hardly change after that
_HALF_WEIGHT_SDS = 3.0  # a row that is this far out counts half
_FARTHEST_FROM_FIRST_SDS = 1.0  # a member's level follows its eras no further than this from the first
_NO_WEIGHT = 1e-9  # an era with less has no level
_WELL_FILLED = 1 / 4  # of the fullest era's weight; a thinner one is too noisy to anchor a baseline


class Pooled(NamedTuple):
    coefficients: np.ndarray  # (P, E)
    error: np.ndarray  # (P, P)
    residual: np.ndarray  # (n, E), from each era's level


def pool(phi: np.ndarray, values: np.ndarray, weight: np.ndarray, eras: np.ndarray, prior_sds: np.ndarray) -> Pooled:
    """Ridge regression within the `eras` (their first rows): β = (Φᵀ W Φ + prior)⁻¹ Φᵀ W x, both centred by era."""
    found = ~np.isnan(values)
    if not found.all() and values.shape[1] > 1:  # then each entry has rows of its own
        each = [pool(phi, column[:, None], weight, eras, prior_sds) for column in values.T]
        coefficients, errors, residuals = zip(*each, strict=True)
        return Pooled(np.hstack(coefficients), np.mean(errors, axis=0), np.hstack(residuals))
    weight = weight * found[:, 0]
    centred_phi, centred = (_centred(each, weight[:, None], eras) for each in (phi, np.nan_to_num(values)))
    weighted = centred_phi.T * weight
    error = np.linalg.inv(weighted @ centred_phi + np.diag(prior_sds**-2))
    coefficients = error @ (weighted @ centred)
    return Pooled(coefficients, error, np.where(found, centred - centred_phi @ coefficients, np.nan))


def _era_means(values: np.ndarray, weight: np.ndarray, eras: np.ndarray) -> np.ndarray:
    return np.asarray(np.add.reduceat(values * weight, eras) / (np.add.reduceat(weight, eras) + 1e-300))


def _by_row(by_era: np.ndarray, eras: np.ndarray, count: int) -> np.ndarray:
    return np.repeat(by_era, np.diff(eras, append=count), axis=0)


def _centred(values: np.ndarray, weight: np.ndarray, eras: np.ndarray) -> np.ndarray:
    return np.asarray(values - _by_row(_era_means(values, weight, eras), eras, len(values)))


def robust_sd(residual: np.ndarray, least: float) -> np.ndarray:
    """Of each column, from its median size: shape (E,)."""
    sizes = np.sort(np.abs(residual), axis=0)  # NaN comes last
    middle = np.count_nonzero(~np.isnan(sizes), axis=0) // 2
    return np.asarray(np.fmax(_SD_PER_MAD * sizes[middle, np.arange(sizes.shape[1])], least))


def robust_weights(
    phi: np.ndarray, values: np.ndarray, weight: np.ndarray, eras: np.ndarray, prior_sds: np.ndarray, least_sd: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each row is trusted (n,), and the scatter (E,). A mis-tracked mode, or a hard frost, counts little."""
    trust = np.ones(len(values))
    for _ in range(_ROBUST_ROUNDS):
        residual = pool(phi, values, weight * trust, eras, prior_sds).residual
        sd = robust_sd(residual, least_sd)
        trust = trust_in(residual, sd)
    return trust, sd


def trust_in(residual: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """1 / (1 + (z / 3)⁴) for each row's root mean square z, in deviations: shape (n,)."""
    squares = np.nan_to_num(residual / sd) ** 2
    return np.asarray(1 / (1 + (squares.mean(axis=1) / _HALF_WEIGHT_SDS**2) ** 2))


class MemberFit(NamedTuple):
    """One member's level a and gains g, in the model of `fleetform._form.service.prediction`."""

    level: np.ndarray  # (E,)
    independent: np.ndarray  # (E,): how many independent measurements it rests on
    gains: np.ndarray  # (C, E)
    gain_sds: np.ndarray  # (C, E)
    residual: np.ndarray  # (n, E), from its era's level; NaN where that is not known
    drift: np.ndarray  # (n, E): the era's level less the member's


def fit_member(
    law: Law,
    coefficients: np.ndarray,
    distance: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    era: np.ndarray,
    sd: np.ndarray,
) -> MemberFit:
    """`distance` (n, P) is φ less the member's pivot, and `sd` (E,) the scatter. Rows of no weight are predicted."""
    found, eras = ~np.isnan(values), np.flatnonzero(np.diff(era, prepend=-1))
    weights = weight[:, None] * found
    effects = law.effects(distance, coefficients)
    left = np.nan_to_num(values - effects.sum(axis=1))
    gains, gain_sds = _gains(
        _centred(effects, weights[:, None], eras) / sd, _centred(left, weights, eras) / sd, weights
    )
    left -= (gains * effects).sum(axis=1)
    levels, counts = _era_means(left, weights, eras), np.add.reduceat(weights, eras)
    level = _anchored_level(levels, counts, sd)
    own_level = _by_row(np.where(counts > _NO_WEIGHT, levels, np.nan), eras, len(values))
    residual = np.where(found, left - own_level, np.nan)
    return MemberFit(level, counts.sum(axis=0), gains, gain_sds, residual, own_level - level)


def _gains(effects: np.ndarray, left: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and deviation (C, E) of g in left = Σ_c g_c effects_c + N(0, 1), for each entry alone."""
    by_entry = effects.transpose(2, 1, 0)  # (E, C, n)
    weighted = by_entry * weights.T[:, None]
    covariance = np.linalg.inv(weighted @ by_entry.mT + np.eye(effects.shape[1]) / GAIN_SD**2)
    gains = covariance @ (weighted @ left.T[..., None])
    return gains[..., 0].T, np.sqrt(covariance.diagonal(axis1=1, axis2=2)).T


def _anchored_level(levels: np.ndarray, counts: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The mean over the eras, held near the first of them, so that a slow crack cannot take the baseline along."""
    first_filled = (counts >= _WELL_FILLED * counts.max(axis=0)).argmax(axis=0)
    first = levels[first_filled, np.arange(levels.shape[1])]
    mean = (levels * counts).sum(axis=0) / (counts.sum(axis=0) + 1e-300)
    farthest = _FARTHEST_FROM_FIRST_SDS * sd
    return np.asarray(mean.clip(first - farthest, first + farthest))
