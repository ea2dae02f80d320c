"""How probable a factor is under its prediction."""

import math
from typing import NamedTuple

import numpy as np

from fleetform._form.hierarchy import Prediction
from fleetform._modes.features import Estimate


def student_constants(groups: int, size: int, dof: float) -> tuple[float, float]:
    """The normalising term of so many Student-t densities, and their excess for a deviance of 1 in each entry.

    Bartlett: (ν + d/2 − 1) log(1 + q/ν) is close to chi-square with d degrees of freedom.
    """
    constant = math.lgamma(dof / 2) - math.lgamma((dof + size) / 2) + size / 2 * math.log(dof * math.pi)
    return groups * constant, groups * size * (dof + size) / (2 * dof + size - 2)


class Evidence(NamedTuple):
    """The negative log evidence is `floor` + `excess`, and `excess` / `per_unit` is about chi-square / `size`."""

    floor: np.ndarray  # (n,)
    excess: np.ndarray  # (n,)
    per_unit: float
    size: int
    component: np.ndarray  # (n,)


def evidence(prediction: Prediction, estimate: Estimate) -> Evidence:
    """−log Σ_k π_k Π_g t_ν(x_g | mean_kg, scale_g), with missing channels (the same for all n) marginalised out."""
    present = np.isfinite(estimate.variance[0])
    groups, entries = present.any(axis=1), present.any(axis=0)
    errors, scale = estimate.value[:, None] - prediction.means, prediction.scale
    if not present.all():
        errors, scale = errors[:, :, groups][..., entries], scale[:, groups][:, :, entries][..., entries]
    count, size, dof = scale.shape[1], scale.shape[2], prediction.level.dof
    if size == 1:
        squares, log_det = errors[..., 0] ** 2 / scale[:, None, :, 0, 0], np.log(scale[..., 0, 0])
    else:
        columns = np.moveaxis(errors, 1, -1)
        squares = np.moveaxis((columns * np.linalg.solve(scale, columns)).sum(axis=2), -1, 1)
        log_det = np.linalg.slogdet(scale)[1]
    log_weights = np.log(prediction.weights)
    penalties = (dof + size) / 2 * np.log1p(np.abs(squares) / dof).sum(axis=2) - log_weights
    entropy = -float(prediction.weights @ log_weights)
    constant, per_unit = student_constants(count, size, dof)
    excess = -np.logaddexp.reduce(-penalties, axis=1) - entropy
    return Evidence(
        constant + log_det.sum(axis=1) / 2 + entropy, excess, per_unit, count * size, penalties.argmin(axis=1)
    )
