"""The Student-t evidence of many measurements at once, each of which may lack other entries."""

from typing import NamedTuple

import numpy as np

from fleetform._form.evidence import student_constants
from fleetform._form.hierarchy import Level


class Density(NamedTuple):
    """The negative log evidence is `floor` + `excess`. `excess` / `per_unit` is the deviance. All have shape (n,)."""

    floor: np.ndarray
    excess: np.ndarray
    per_unit: np.ndarray
    size: np.ndarray  # the entries that are present
    component: np.ndarray

    @property
    def deviance(self) -> np.ndarray:
        """About chi-square / `size` while all is well, and 0 where nothing was measured."""
        return np.asarray(self.excess / np.maximum(self.per_unit, 1e-300))

    def surprises(self, level: Level) -> np.ndarray:
        """−ln of the chance that a healthy measurement does worse."""
        tails = {size: level.tail.for_size(size) for size in set(self.size.tolist()) - {0}}
        pairs = zip(self.deviance.tolist(), self.size.tolist(), strict=True)
        return np.array([tails[size].surprise(deviance) if size else 0.0 for deviance, size in pairs])

    def thresholds(self, level: Level, chance: float) -> np.ndarray:
        """The negative log evidence that a healthy measurement passes with this chance."""
        critical = {size: level.tail.for_size(max(size, 1)).critical(chance) for size in set(self.size.tolist())}
        return np.asarray(self.floor + self.per_unit * [critical[size] for size in self.size.tolist()])


def density(errors: np.ndarray, scale: np.ndarray, present: np.ndarray, dof: float, weights: np.ndarray) -> Density:
    """−log Σ_k π_k Π_g t_ν(errors_kg | 0, scale_g), for errors (n, K, G, d), scale (n, G, d, d) and weights π (K,).

    An entry that is not `present` (n, G, d) is marginalised out, by giving it no error and a row of the identity.
    """
    width = scale.shape[-1]
    if not present.all():
        errors = np.where(present[:, None], errors, 0.0)
        scale = np.where(present[..., :, None] & present[..., None, :], scale, np.eye(width))
    if width == 1:
        squares, log_det = errors[..., 0] ** 2 / scale[:, None, :, 0, 0], np.log(scale[..., 0, 0])
    else:
        columns = np.moveaxis(errors, 1, -1)
        squares = np.moveaxis((columns * np.linalg.solve(scale, columns)).sum(axis=2), -1, 1)
        log_det = np.linalg.slogdet(scale)[1]
    sizes = present.sum(axis=2)
    constant, per_unit = constants_by_size(width, dof)[sizes].sum(axis=1).T
    entropy = -float(weights @ np.log(weights))
    penalties = ((dof + sizes[:, None]) / 2 * np.log1p(np.abs(squares) / dof)).sum(axis=2) - np.log(weights)
    excess = -np.logaddexp.reduce(-penalties, axis=1) - entropy
    floor = constant + log_det.sum(axis=1) / 2 + entropy
    return Density(floor, excess, per_unit, sizes.sum(axis=1), penalties.argmin(axis=1))


def constants_by_size(width: int, dof: float) -> np.ndarray:
    """The `student_constants` of one group with 0 to `width` entries present: shape (width + 1, 2)."""
    return np.array([student_constants(1, size, dof) for size in range(width + 1)])


def surprises_of(change: np.ndarray, scale: np.ndarray, present: np.ndarray, level: Level) -> np.ndarray:
    """Of changes in frequency (n, M), with the scale matrices (n, M, M): shape (n,)."""
    return density(change[:, None, None], scale[:, None], present[:, None], level.dof, np.ones(1)).surprises(level)
