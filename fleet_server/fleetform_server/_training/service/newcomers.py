"""What a newcomer is judged against in service: a mixture over the members' mean values, and the scatter about it."""

import numpy as np
from msgspec.structs import replace

from fleetform._form.hierarchy import Level
from fleetform._form.service.prediction import ServiceFactor
from fleetform._form.tails import Tail
from fleetform._modes.factors import FREQUENCY, LEAST_SD
from fleetform_server._training.covariances import population_of, split_level
from fleetform_server._training.fleet.components import assign_components
from fleetform_server._training.service import scatter
from fleetform_server._training.service.fit import Design, FactorFit
from fleetform_server._training.service.regression import robust_sd
from fleetform_server._training.service.scatter import Sample
from fleetform_server._training.settings import Settings

_STRANGE_SDS = 6.0  # of the fleet's robust spread; a member further out does not widen it
_LEAST_FOR_STRANGERS = 8  # members; among fewer, nothing shows what is usual


def with_fleet_level(
    design: Design, fit: FactorFit, sample: Sample, within: Level, number: int, settings: Settings, repeats: bool
) -> ServiceFactor:
    """The whole factor with this `number`, from its fit and the scatter `within` its members."""
    groups, size = within.noise_gain.shape
    means = _values_in_mean_conditions(design, fit).reshape(-1, groups, size)
    coefficients, member = fit.coefficients.reshape(-1, groups, size), within if repeats else None
    if not repeats and number == FREQUENCY:
        rows = sample._replace(residual=fit.held_out[:, None])
        return _mixture_of_rows(coefficients, means[0], rows, within, settings)
    if len(means) == 1:
        return ServiceFactor(coefficients, means, np.ones(1), within, member)

    labels = np.zeros(len(means), dtype=int)
    if number == FREQUENCY:
        means = means[_typical(means[:, 0])]
        labels = assign_components(means[:, 0], settings.components, settings.seed)
    population, noise = population_of(means, labels), scatter.mean_noise(sample)
    total = population.covariance_of_newcomer + within.scatter(noise)
    fleet = split_level(total, population.dof, noise, LEAST_SD[number] ** 2)
    if groups > 1:  # they move together in ways that the form does not model
        offsets = Sample(means - population.centres[0], np.broadcast_to(noise, means.shape), np.ones(len(means)))
        fleet = replace(fleet, tail=_no_thinner(scatter.with_tail(fleet, offsets, len(means)), within))
    return ServiceFactor(coefficients, population.centres, population.weights, fleet, member)


def _values_in_mean_conditions(design: Design, fit: FactorFit) -> np.ndarray:
    """Shape (members, E). For a mode that a member has never shown, it is given the mean of the others."""
    means = np.array([each.level for each in fit.members]) + (design.law.mean - design.pivots) @ fit.coefficients
    shown = np.array([each.independent > 0 for each in fit.members])
    of_others = (means * shown).sum(axis=0) / np.maximum(shown.sum(axis=0), 1)
    return np.asarray(np.where(shown, means, of_others))


def _mixture_of_rows(
    coefficients: np.ndarray, mean: np.ndarray, sample: Sample, whole: Level, settings: Settings
) -> ServiceFactor:
    """Without repeats each row stands for a member, and the rows may fall into components."""
    rows = mean + sample.residual[~np.isnan(sample.residual).any(axis=(1, 2))]
    labels = assign_components(rows[:, 0], settings.components, settings.seed) if len(rows) else np.zeros(0)
    if not labels.any():
        return ServiceFactor(coefficients, mean[None], np.ones(1), whole, None)
    population = population_of(rows, labels)
    fleet = split_level(population.covariance, population.dof, scatter.mean_noise(sample), LEAST_SD[FREQUENCY] ** 2)
    return ServiceFactor(coefficients, population.centres, population.weights, fleet, None)


def _no_thinner(fleet: Level, within: Level) -> Tail:
    """A newcomer's tail is fitted to members' mean values, which lack the scatter of a single measurement."""
    centre, spread = max(fleet.tail.centre, within.tail.centre), max(fleet.tail.spread, within.tail.spread)
    return replace(fleet.tail, centre=centre, spread=spread)


def _typical(frequencies: np.ndarray) -> np.ndarray:
    """Which members (rows) the fleet is learnt from. A strange one keeps its baseline, so that further change shows."""
    if len(frequencies) < _LEAST_FOR_STRANGERS:
        return np.ones(len(frequencies), dtype=bool)
    offsets = frequencies - np.median(frequencies, axis=0)
    return np.asarray((np.abs(offsets) <= _STRANGE_SDS * robust_sd(offsets, LEAST_SD[FREQUENCY])).all(axis=1))
