"""How probable a factor is under its prediction, and so how surprising. Every `fleet` form scores this way.

    evidence = Σ_k π_k Π_g t_ν(error_kg | 0, scale_g),      −log t_ν = constant + ½ log |scale| + ½ (ν + d) log(1 + q/ν)

for components k, groups g of d entries, and the squared Mahalanobis distance q = errorᵀ scale⁻¹ error. The scale holds
the measurement's own noise, so a noisy measurement has a small q. From there:

    excess   = −log evidence, less what that would be with no error
    deviance = excess / per_unit, which is about chi-square over its degrees of freedom
    surprise = −ln of the chance that a healthy measurement has a larger deviance, by the level's `tails.Tail`

Shapes are given for n measurements, K components, and G groups of d entries.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fleetform._form.hierarchy import Level, Prediction
from fleetform._form.score import FactorScore
from fleetform._modes.features import Estimate


class Evidence(NamedTuple):
    """The negative log evidence is `floor` + `excess`. Each array has the shape (n,)."""

    floor: np.ndarray  # what it would be with no error
    excess: np.ndarray  # what the error adds
    per_unit: np.ndarray  # the excess at a deviance of 1
    size: np.ndarray  # the entries that are present
    component: np.ndarray  # the most probable

    @property
    def deviance(self) -> np.ndarray:
        """About chi-square / `size` while all is well, and 0 where nothing was measured."""
        return np.asarray(self.excess / np.maximum(self.per_unit, 1e-300))

    def surprises(self, level: Level) -> np.ndarray:
        """−ln of the chance that a healthy measurement does worse, by the tail that was calibrated for this level."""
        tails = {size: level.tail.for_size(size) for size in set(self.size.tolist()) - {0}}
        pairs = zip(self.deviance.tolist(), self.size.tolist(), strict=True)
        return np.array([tails[size].surprise(deviance) if size else 0.0 for deviance, size in pairs])

    def thresholds(self, level: Level, chance: float) -> np.ndarray:
        """The negative log evidence that a healthy measurement passes with this chance."""
        critical = {size: level.tail.for_size(max(size, 1)).critical(chance) for size in set(self.size.tolist())}
        return np.asarray(self.floor + self.per_unit * [critical[size] for size in self.size.tolist()])

    def factor_scores(self, name: str, level: Level, share: float, false_alarm_rate: float) -> list[FactorScore]:
        """For each measurement, of a factor that has this `share` of the false-alarm rate.

        Its surprise is lowered by −ln share. So every factor is novel from the same surprise, −ln false_alarm_rate,
        and the worst of them can stand for the whole measurement.
        """
        thresholds = self.thresholds(level, share * false_alarm_rate)
        surprises = self.surprises(level) + math.log(share)
        evidences = np.where(self.size > 0, self.floor + self.excess, thresholds)
        rows = zip(evidences.tolist(), thresholds.tolist(), surprises.tolist(), strict=True)
        return [FactorScore(name, *row) for row in rows]


def evidence(errors: np.ndarray, scale: np.ndarray, present: np.ndarray, dof: float, weights: np.ndarray) -> Evidence:
    """For errors (n, K, G, d), scale (n, G, d, d) and the weights π (K,).

    An entry that is not `present` (n, G, d) is marginalised out, by giving it no error and a row of the identity.
    """
    width = scale.shape[-1]
    if not present.all():
        errors = np.where(present[:, None], errors, 0.0)
        scale = np.where(present[..., :, None] & present[..., None, :], scale, np.eye(width))
    distances, log_determinants = _mahalanobis(errors, scale)
    sizes = present.sum(axis=2)  # (n, G)
    constant, per_unit = constants_by_size(width, dof)[sizes].sum(axis=1).T

    log_weights = np.log(weights)
    penalties = ((dof + sizes[:, None]) / 2 * np.log1p(distances / dof)).sum(axis=2) - log_weights  # (n, K)
    entropy = -float(weights @ log_weights)  # the usual price of not knowing the component, which is no error
    return Evidence(
        floor=constant + log_determinants.sum(axis=1) / 2 + entropy,
        excess=-np.logaddexp.reduce(-penalties, axis=1) - entropy,
        per_unit=per_unit,
        size=sizes.sum(axis=1),
        component=penalties.argmin(axis=1),
    )


def evidence_of(estimate: Estimate, prediction: Prediction) -> Evidence:
    """Of what was measured, under what was predicted."""
    errors, present = estimate.value[:, None] - prediction.means, np.isfinite(estimate.variance)
    return evidence(errors, prediction.scale, present, prediction.level.dof, prediction.weights)


def frequency_surprises(change: np.ndarray, scale: np.ndarray, present: np.ndarray, level: Level) -> np.ndarray:
    """Of changes in M log frequencies (n, M), under the scale matrices (n, M, M): shape (n,).

    Unlike the surprises of `Evidence.factor_scores`, these are not lowered for the factor's share.
    """
    return evidence(change[:, None, None], scale[:, None], present[:, None], level.dof, np.ones(1)).surprises(level)


def _mahalanobis(errors: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squared distances q (n, K, G), and log |scale| (n, G)."""
    if scale.shape[-1] == 1:
        variance = scale[..., 0, 0]
        return errors[..., 0] ** 2 / variance[:, None], np.log(variance)
    columns = errors.transpose(0, 2, 3, 1)  # (n, G, d, K)
    distances = (columns * np.linalg.solve(scale, columns)).sum(axis=2).mT
    return np.abs(distances), np.linalg.slogdet(scale).logabsdet  # rounding can take a tiny q below 0


def student_constants(groups: int, size: int, dof: float) -> tuple[float, float]:
    """The normalising term of so many Student-t densities, and their excess for a deviance of 1 in each entry.

    Bartlett: (ν + d/2 − 1) log(1 + q/ν) is close to chi-square with d degrees of freedom, whose mean is d. So a group's
    excess ½ (ν + d) log(1 + q/ν) has a mean of about d (ν + d) / (2ν + d − 2).
    """
    constant = math.lgamma(dof / 2) - math.lgamma((dof + size) / 2) + size / 2 * math.log(dof * math.pi)
    return groups * constant, groups * size * (dof + size) / (2 * dof + size - 2)


@lru_cache(32)
def constants_by_size(width: int, dof: float) -> np.ndarray:
    """The `student_constants` of one group with 0 to `width` entries present: shape (width + 1, 2)."""
    return np.array([student_constants(1, size, dof) for size in range(width + 1)])
