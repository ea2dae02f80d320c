"""Estimating the hierarchy by moments: one pass over the data, so that it can be repeated for every fold."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fleetform._form.climate import SCALE_C, Climate, Weather, weather
from fleetform._form.hierarchy import Factor, History, Level
from fleetform._form.tails import Tail
from fleetform._modes.features import Estimate
from fleetform_server._training.fleet.data import Data

LEAST_SD = (1e-5, 1e-3, 1e-3, 1e-4)  # by factor; keeps identical or noise-free FRFs from giving a zero variance
_LAW_PRIOR = np.diag([100.0**-2, 10.0**-2])  # over 20 °C, slope and curvature may reach 100 and 10 times the scatter
_LEAST_DOF = 5.0  # heavier tails would allow for scatter that no nominally identical fleet has, and see nothing
_SLOPE_PRIOR = 0.15  # until many are known, members' slopes differ by this fraction


class Design(NamedTuple):
    """What is decided once, on all the data, and then holds for every fold."""

    temperature: bool
    repeats: bool  # whether there is a member level
    component: np.ndarray  # of each unit, by its number


def fit_hierarchy(data: Data, design: Design, typical: np.ndarray) -> tuple[Climate | None, list[Factor]]:
    """`typical` marks, by unit number, the units that the fleet level is learnt from."""
    climate = _climate(data.temperature_c) if design.temperature else None
    now, starts, counts = weather(climate, data.temperature_c), data.starts, data.counts
    centred = now.phi - (np.repeat(_means(now.phi, starts), counts, axis=0) if design.repeats else now.phi.mean(axis=0))
    law_error = np.linalg.inv(centred.T @ centred + _LAW_PRIOR)
    solver = (law_error @ centred.T).astype(np.float32)
    units = data.unit[starts]
    factors = []
    for number, estimate in enumerate(data.estimates):
        law = np.tensordot(solver, estimate.value - estimate.value[0], 1).astype(float)
        own, residual = summarise(estimate, law, now, starts)
        noise, least = estimate.variance.mean(axis=0, dtype=float), LEAST_SD[number] ** 2
        slopes = within = np.zeros((*noise.shape, noise.shape[1]))
        member = None
        if design.repeats:
            within, dof, slopes = _within(own, residual, law[0])
            member = split_level(within, dof, noise, least)
        chosen = typical[units]
        labels = design.component[units[chosen]] * (number == 0)
        centres, weights, between, dof = between_units(
            own.offset[chosen], labels, 2 * (design.temperature and not design.repeats)
        )
        total = between * (1 + len(weights) / chosen.sum()) + within * (1 - np.mean(1 / counts[chosen]))
        factors.append(Factor(centres, weights, law, slopes, split_level(total, dof, noise, least), member))
    return climate and replace(climate, law_error=law_error), factors


def summarise(estimate: Estimate, law: np.ndarray, now: Weather, starts: np.ndarray) -> tuple[History, np.ndarray]:
    """Each unit's history, and each FRF's residual from its unit's mean."""
    counts = np.diff(starts, append=len(now.phi))
    residual = estimate.value - np.tensordot(now.phi.astype(np.float32), law.astype(np.float32), 1)
    offset, phi = _means(residual, starts), _means(now.phi, starts)
    residual -= np.repeat(offset.astype(np.float32), counts, axis=0)
    t = now.phi[:, 0] - np.repeat(phi[:, 0], counts)
    trend = np.add.reduceat(residual * t.astype(np.float32)[:, None, None], starts, dtype=float)
    spread, variance = np.add.reduceat(t**2, starts), _means(estimate.variance, starts)
    return History(counts, phi, spread, now.unknown[starts], offset, trend, variance), residual


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    counts = np.diff(starts, append=len(values))
    return np.asarray(np.add.reduceat(values, starts, dtype=float) / counts.reshape(-1, *[1] * (values.ndim - 1)))


def _climate(temperature_c: np.ndarray) -> Climate:
    t = (temperature_c - temperature_c.mean()) / SCALE_C
    phi = np.array([t, t**2])
    low_c, high_c, mean_c = (float(each(temperature_c)) for each in (np.min, np.max, np.mean))
    return Climate(low_c, high_c, mean_c, phi.mean(axis=1), np.cov(phi), np.zeros((2, 2)))


def _squares(rows: np.ndarray) -> np.ndarray:
    """Σ x xᵀ over the first axis: (n, G, d) to (G, d, d)."""
    if rows.shape[2] == 1:
        return np.asarray(np.einsum("ngi,ngi->gi", rows, rows, dtype=float)[..., None])
    columns = rows.transpose(1, 2, 0).astype(float)
    return np.asarray(columns @ columns.mT)


def _within(own: History, residual: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The scatter about each member's own line, its degrees of freedom, and the covariance S of the members' slopes."""
    sloped = (own.frfs > 2) & (own.spread > 1e-6)
    lines = _squares(own.trend[sloped] / np.sqrt(own.spread[sloped, None, None]))
    dof = max(float(len(residual) - len(own.frfs) - sloped.sum() - own.spread.any()), 2.0)
    within = nearest_positive(_squares(residual) - lines) / dof
    prior = (_SLOPE_PRIOR * slope)[..., None] ** 2 * np.eye(slope.shape[1])
    if (others := sloped.sum() - 1) < 1:
        return within, dof, prior
    measured = nearest_positive(_shrunk(lines / others, others)[0] - within) / own.spread[sloped].mean()
    return within, dof, (others * measured + 2 * prior) / (others + 2)


def between_units(
    means: np.ndarray, labels: np.ndarray, spent: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The components' centres and weights, their common covariance and its degrees of freedom."""
    _, index, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    centres = np.array([means[index == k].mean(axis=0) for k in range(sizes.size)])
    dof = max(float(len(means) - sizes.size - spent), 1.0)
    # Components were chosen for being tight, and a newcomer may belong to none, so some of their separation stays in.
    separation = _squares(centres[index] - means.mean(axis=0)) * sizes.size / len(means) ** 2
    return centres, sizes / sizes.sum(), _squares(means - centres[index]) / dof + separation, dof


def _shrunk(covariance: np.ndarray, dof: float) -> tuple[np.ndarray, float]:
    """Correlations carry the signal, so they fade only as the size nears the degrees of freedom."""
    size = covariance.shape[-1]
    kept = 1 - min(1.0, (size / dof) ** 3)
    return covariance * (kept + (1 - kept) * np.eye(size)), dof - kept * (size - 1)


def split_level(total: np.ndarray, dof: float, noise: np.ndarray, least: float) -> Level:
    """Split the scatter into noise and the rest, scaled so that a new FRF is Student-t (Hotelling's T²)."""
    total, t_dof = _shrunk(total, dof)
    gain = np.minimum(1.0, total.diagonal(axis1=1, axis2=2) / (noise + 1e-300))
    identity, sd = np.eye(noise.shape[1]), np.sqrt(gain * noise + least)
    units = sd[..., None] * sd[:, None]
    rest = nearest_positive(total / units - identity) * units + least * identity
    return Level(rest * (dof / t_dof), gain * (dof / t_dof), max(t_dof, _LEAST_DOF), Tail.chi_square(noise.size))


def nearest_positive(matrices: np.ndarray) -> np.ndarray:
    """The nearest positive semi-definite matrices."""
    if matrices.shape[-1] == 1:
        return np.asarray(np.maximum(matrices, 0))
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * np.maximum(values, 0)[:, None]) @ vectors.mT)
