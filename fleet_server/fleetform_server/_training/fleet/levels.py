"""Estimating the hierarchy by moments: one pass over the data, so that it can be repeated for every fold.

The model, with its symbols B, S and W, is in `fleetform._form.hierarchy`. Sums over all the FRFs stay in single
precision where they can, since a large fleet's features fill the memory.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fleetform._form.climate import SCALE_C, Climate, Weather, weather
from fleetform._form.hierarchy import Factor, History
from fleetform._modes.factors import FREQUENCY, LEAST_SD
from fleetform._modes.features import Estimate
from fleetform_server._training.covariances import (
    nearest_positive,
    population_of,
    shrunk,
    split_level,
    sum_of_squares,
)
from fleetform_server._training.fleet.data import Data

_LAW_TERMS = 2  # t and t²
_LAW_PRIOR = np.diag([100.0**-2, 10.0**-2])  # over 20 °C, slope and curvature may reach 100 and 10 times the scatter
_SLOPE_PRIOR = 0.15  # until many are known, members' slopes differ by this fraction
_WORTH_OF_SLOPE_PRIOR = 2  # in members
_LEAST_SPREAD = 1e-6  # of Σ (t − t̄)², which is some 0.02 °C: a member that has less was measured at one temperature
_LEAST_WITHIN_DOF = 2.0  # a fold may have used up the few repeats that there are


class Design(NamedTuple):
    """What is decided once, on all the data, and then holds for every fold."""

    temperature: bool
    repeats: bool  # whether there is a member level
    component: np.ndarray  # of each unit, by its number


def fit_hierarchy(data: Data, design: Design, typical: np.ndarray) -> tuple[Climate | None, list[Factor]]:
    """`typical` marks, by unit number, the units that the fleet level is learnt from."""
    climate = _climate(data.temperature_c) if design.temperature else None
    now = weather(climate, data.temperature_c)
    law_error, solver = _law_solver(now.phi, data, within_members=design.repeats)
    factors = []
    for number, estimate in enumerate(data.estimates):
        law = np.tensordot(solver, estimate.value - estimate.value[0], 1).astype(float)  # less one row, for precision
        factors.append(_fit_factor(number, law, data, now, design, typical))
    return climate and replace(climate, law_error=law_error), factors


def _law_solver(phi: np.ndarray, data: Data, within_members: bool) -> tuple[np.ndarray, np.ndarray]:
    """Ridge regression on the centred Φ (n, 2): the error (ΦᵀΦ + prior)⁻¹, and the map error Φᵀ from data to the law.

    Centred within each member, differences between members can't pass for an effect of temperature.
    """
    centre = np.repeat(_means(phi, data.starts), data.counts, axis=0) if within_members else phi.mean(axis=0)
    centred = phi - centre
    error = np.linalg.inv(centred.T @ centred + _LAW_PRIOR)
    return error, (error @ centred.T).astype(np.float32)


def _fit_factor(number: int, law: np.ndarray, data: Data, now: Weather, design: Design, typical: np.ndarray) -> Factor:
    """With the law taken out: the scatter W and slopes S within members, and then B + W between them."""
    estimate, units = data.estimates[number], data.unit[data.starts]
    own, residual = summarise(estimate, law, now, data.starts)
    noise, least_variance = estimate.variance.mean(axis=0, dtype=float), LEAST_SD[number] ** 2

    member, within = None, np.zeros((*noise.shape, noise.shape[1]))
    slopes = within
    if design.repeats:
        within, dof, slopes = _within_members(own, residual, fleet_slope=law[0])
        member = split_level(within, dof, noise, least_variance)

    chosen = typical[units]
    labels = design.component[units[chosen]] if number == FREQUENCY else np.zeros(chosen.sum())
    law_came_from_units = design.temperature and not design.repeats
    population = population_of(own.offset[chosen], labels, _LAW_TERMS if law_came_from_units else 0)
    # A unit's mean of n FRFs holds W / n already. A newcomer's single FRF has all of W.
    total = population.covariance_of_newcomer + within * (1 - np.mean(1 / data.counts[chosen]))
    fleet = split_level(total, population.dof, noise, least_variance)
    return Factor(population.centres, population.weights, law, slopes, fleet, member)


def summarise(estimate: Estimate, law: np.ndarray, now: Weather, starts: np.ndarray) -> tuple[History, np.ndarray]:
    """Each unit's history, and each FRF's residual (n, G, d) from the law and its unit's mean."""
    counts = np.diff(starts, append=len(now.phi))
    residual = estimate.value - np.tensordot(now.phi.astype(np.float32), law.astype(np.float32), 1)
    offset, phi = _means(residual, starts), _means(now.phi, starts)
    residual -= np.repeat(offset.astype(np.float32), counts, axis=0)
    t_from_mean = now.phi[:, 0] - np.repeat(phi[:, 0], counts)
    history = History(
        frfs=counts,
        phi=phi,
        spread=np.add.reduceat(t_from_mean**2, starts),
        unknown=now.unknown[starts],
        offset=offset,
        trend=np.add.reduceat(residual * t_from_mean.astype(np.float32)[:, None, None], starts, dtype=float),
        variance=_means(estimate.variance, starts),
    )
    return history, residual


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Over each unit's rows, which begin at `starts`."""
    counts = np.diff(starts, append=len(values))
    return np.asarray(np.add.reduceat(values, starts, dtype=float) / counts.reshape(-1, *[1] * (values.ndim - 1)))


def _climate(temperature_c: np.ndarray) -> Climate:
    """Still without the law's error."""
    t = (temperature_c - temperature_c.mean()) / SCALE_C
    phi = np.array([t, t**2])
    low_c, high_c, mean_c = float(temperature_c.min()), float(temperature_c.max()), float(temperature_c.mean())
    return Climate(low_c, high_c, mean_c, phi.mean(axis=1), np.cov(phi), np.zeros((_LAW_TERMS, _LAW_TERMS)))


def _within_members(
    own: History, residual: np.ndarray, fleet_slope: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """The scatter W about each member's own line, its degrees of freedom, and the covariance S of their slopes.

    A member's own slope explains trend trendᵀ / spread of its squares. On average that is W + spread S, which gives S.
    """
    sloped = (own.frfs > 2) & (own.spread > _LEAST_SPREAD)
    explained = sum_of_squares(own.trend[sloped] / np.sqrt(own.spread[sloped, None, None]))
    fitted = len(own.frfs) + sloped.sum() + own.spread.any()  # each member's mean and slope, and the law's curvature
    dof = max(float(len(residual) - fitted), _LEAST_WITHIN_DOF)
    within = nearest_positive(sum_of_squares(residual) - explained) / dof

    prior = (_SLOPE_PRIOR * fleet_slope)[..., None] ** 2 * np.eye(fleet_slope.shape[1])
    slope_dof = sloped.sum() - 1  # the fleet's slope has taken one
    if slope_dof < 1:
        return within, dof, prior
    explained_by_each, _ = shrunk(explained / slope_dof, slope_dof)
    measured = nearest_positive(explained_by_each - within) / own.spread[sloped].mean()
    return within, dof, (slope_dof * measured + _WORTH_OF_SLOPE_PRIOR * prior) / (slope_dof + _WORTH_OF_SLOPE_PRIOR)
