"""Estimating covariances from little data, and turning them into the `Level` of a form.

Rows have the shape (n, G, d) for G groups of d entries, and matrices (G, d, d).
"""

from typing import NamedTuple

import numpy as np

from fleetform._form.hierarchy import Level, outer
from fleetform._form.tails import Tail

_LEAST_DOF = 5.0  # heavier tails would allow for scatter that no nominally identical fleet has, and see nothing
_FADING_POWER = 3  # correlations carry the signal: with twice as many rows as entries, 7/8 of them are kept


class Population(NamedTuple):
    """How the units of a fleet are spread: K components, which share one covariance."""

    centres: np.ndarray  # (K, G, d)
    weights: np.ndarray  # (K,)
    covariance: np.ndarray  # (G, d, d)
    dof: float
    units: int

    @property
    def covariance_of_newcomer(self) -> np.ndarray:
        """About its component's centre, which was itself estimated from n / K units."""
        return np.asarray(self.covariance * (1 + len(self.weights) / self.units))


def population_of(means: np.ndarray, labels: np.ndarray, spent_dof: int = 0) -> Population:
    """From each unit's mean (n, G, d) and its component's label (n,). `spent_dof` went into fitting a law."""
    _, component, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    centres = np.array([means[component == k].mean(axis=0) for k in range(sizes.size)])
    dof = max(float(len(means) - sizes.size - spent_dof), 1.0)
    # Components were chosen for being tight, and a newcomer may belong to none, so some of their separation stays in.
    separation = sum_of_squares(centres[component] - means.mean(axis=0)) * sizes.size / len(means) ** 2
    covariance = sum_of_squares(means - centres[component]) / dof + separation
    return Population(centres, sizes / sizes.sum(), covariance, dof, len(means))


def sum_of_squares(rows: np.ndarray) -> np.ndarray:
    """Σ x xᵀ over the first axis."""
    if rows.shape[2] == 1:
        return np.asarray(np.einsum("ngi,ngi->gi", rows, rows, dtype=float)[..., None])
    columns = rows.transpose(1, 2, 0).astype(float)
    return np.asarray(columns @ columns.mT)


def shrunk(covariance: np.ndarray, dof: float) -> tuple[np.ndarray, float]:
    """With its correlations faded as its size nears the degrees of freedom, and the dof of a new row's Student-t.

    A full covariance of size d leaves ν − (d − 1) of them (Hotelling's T²), and a diagonal one all ν.
    """
    size = covariance.shape[-1]
    kept = 1 - min(1.0, (size / dof) ** _FADING_POWER)
    return covariance * (kept + (1 - kept) * np.eye(size)), dof - kept * (size - 1)


def split_level(total: np.ndarray, dof: float, noise: np.ndarray, least_variance: float) -> Level:
    """Split the scatter that was seen into the mean `noise` (G, d) and the rest: total = rest + gain × noise.

    So a new measurement can be predicted with its own noise in place of the mean. The gain is 1, unless the stated
    noise alone would exceed the total. Both parts are then multiplied by ν / ν', for the `dof` ν of the total and the
    ν' that `shrunk` leaves, so that the new measurement is Student-t. The tail is theory's, until one is fitted.
    """
    total, student_dof = shrunk(total, dof)
    gain = np.minimum(1.0, total.diagonal(axis1=1, axis2=2) / (noise + 1e-300))
    # In units of each entry's noise, the noise is the identity, and whatever falls below it is chance.
    identity, units = np.eye(noise.shape[1]), outer(np.sqrt(gain * noise + least_variance))
    rest = nearest_positive(total / units - identity) * units + least_variance * identity
    widening = dof / student_dof
    return Level(rest * widening, gain * widening, max(student_dof, _LEAST_DOF), Tail.chi_square(noise.size))


def nearest_positive(matrices: np.ndarray) -> np.ndarray:
    """The nearest positive semi-definite matrices."""
    if matrices.shape[-1] == 1:
        return np.asarray(np.maximum(matrices, 0))
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * np.maximum(values, 0)[:, None]) @ vectors.mT)
