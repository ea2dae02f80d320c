"""From a history to a form that knows service."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._form.hierarchy import Level
from fleetform._form.service.model import FREQUENCY, Kinship, ServiceModel, with_usual_noise
from fleetform._form.service.prediction import ServiceBaseline, ServiceFactor
from fleetform._form.tails import Tail
from fleetform._modes.features import Estimate
from fleetform_server._training.fleet.components import assign_components
from fleetform_server._training.fleet.levels import LEAST_SD, between_units, split_level
from fleetform_server._training.fleet.recipe import LEAST_FRFS, LEAST_MEMBERS, LEAST_REPEATS, level_notes, reach
from fleetform_server._training.result import Fitted, digest
from fleetform_server._training.service import scatter
from fleetform_server._training.service.allowance import slow_allowance
from fleetform_server._training.service.fit import Design, FactorFit, design_of, fit_factor, own_factor
from fleetform_server._training.service.history import History, Modes
from fleetform_server._training.service.layout import lay_out
from fleetform_server._training.service.regression import Own, fit_member, robust_sd, trust_in
from fleetform_server._training.service.scatter import Sample
from fleetform_server._training.service.terms import choose_law
from fleetform_server._training.settings import Settings

_STRANGE_SDS = 6.0  # of the fleet's robust spread; a member further out does not widen it
_LEAST_FOR_STRANGERS = 8


def train_service(modes: Modes, history: History, settings: Settings) -> Fitted:
    """Each member's rows are in the order measured."""
    if len(history) < LEAST_FRFS:
        raise InputError(f"{len(history)} measurement(s) cannot show how healthy ones vary; give at least {LEAST_FRFS}")
    members = history.members.tolist()
    named = history.members != ""
    repeats = named.sum() - len(set(members) - {""}) >= LEAST_REPEATS
    history = _by_member(history.only(named)) if repeats else _as_one_population(history)
    usual_noise = _usual_noise(history.estimates[FREQUENCY])
    estimates = [with_usual_noise(history.estimates[FREQUENCY], usual_noise), *history.estimates[1:]]
    history, layout = dataclasses.replace(history, estimates=estimates), lay_out(history)
    law, notes = choose_law(history.conditions, len(history), settings.conditions, in_time=bool(layout.memory_s))
    design = design_of(law, layout, law.setting(history.conditions, len(history)))
    fits = [fit_factor(design, _flat(each), LEAST_SD[n]) for n, each in enumerate(history.estimates)]
    samples = [
        scatter.member_sample(design, fit, estimate.variance, least_sd)
        for fit, estimate, least_sd in zip(fits, history.estimates, LEAST_SD, strict=False)
    ]
    withins = [_member_level(design, sample, number) for number, sample in enumerate(samples)]
    factors = [
        _factor(design, *parts, number, settings, repeats)
        for number, parts in enumerate(zip(fits, samples, withins, strict=True))
    ]
    fit, sample, within = fits[FREQUENCY], samples[FREQUENCY], withins[FREQUENCY]
    kinship = scatter.kinship_of(design, history, fit, within, LEAST_SD[FREQUENCY]) if repeats else None
    model = ServiceModel(
        **modes._asdict(),
        law=replace(law, error=fit.error),
        factors=tuple(factors),
        kinship=kinship,
        usual_noise=usual_noise,
        sunless_tail=scatter.sunless_tail(design, history, fit, within, sample),
        memory_s=design.layout.memory_s,
        slow_allowance=slow_allowance(design, history.age_s, within, sample),
        false_alarm_rate=settings.false_alarm_rate,
        baselines=_baselines(design, history, [each.members for each in fits]) if repeats else {},
    )
    notes += level_notes(repeats, len(set(members)) if repeats else LEAST_MEMBERS)
    if repeats and not named.all():
        notes.append(f"{(~named).sum()} measurement(s) name no member, and are left out")
    notes.append(_reach(model, kinship, history))
    return Fitted(model, members, digest(each.value for each in history.estimates), {}, tuple(notes))


def baseline_in_service(model: ServiceModel, history: History) -> ServiceBaseline | None:
    """From one member's history, without retraining."""
    if model.kinship is None:
        return None
    law, layout = model.law, lay_out(history, model.memory_s)
    design, fits = design_of(law, layout, law.setting(history.conditions, len(history))), []
    for factor, estimate in zip(model.factors, history.estimates, strict=True):
        noise = np.median(np.where(np.isfinite(estimate.variance), estimate.variance, 0), axis=0)
        sd = np.sqrt((factor.member or factor.fleet).scatter(noise).diagonal(axis1=1, axis2=2)).ravel()
        given = (law, factor.coefficients.reshape(-1, sd.size), design.setting.phi - design.pivots[0], _flat(estimate))
        residual = fit_member(*given, design.weight, layout.era, sd).residual
        trust = trust_in(residual - np.median(np.nan_to_num(residual), axis=0), sd)
        fits.append([fit_member(*given, design.weight * trust, layout.era, sd)])
    return _baselines(design, history, fits)[history.members[0]]


def _by_member(history: History) -> History:
    return history.only(np.concatenate(list(history.rows_by_member().values())))


def _as_one_population(history: History) -> History:
    """Without repeats, the scatter between members is all there is, and the order of the rows means nothing."""
    nobody, unknown = np.full(len(history), "", dtype=object), np.full(len(history), np.nan)
    return History(history.estimates, nobody, nobody, unknown, unknown, history.conditions)


def _usual_noise(frequency: Estimate) -> np.ndarray:
    """The median of the variances that are stated for each mode, or 0."""
    stated = (column[(column > 0) & np.isfinite(column)] for column in frequency.variance[:, 0].T)
    return np.array([np.median(each) if each.size else 0.0 for each in stated], dtype=float)


def _flat(estimate: Estimate) -> np.ndarray:
    return np.where(np.isfinite(estimate.variance), estimate.value, np.nan).reshape(len(estimate.value), -1)


def _member_level(design: Design, sample: Sample, number: int) -> Level:
    level = scatter.level_of(design, sample, scatter.independent_rows(design, sample), LEAST_SD[number])
    unseen = scatter.unseen_in_frequency(level.noise_gain.size, shared=True) if number == FREQUENCY else 0.0
    return scatter.widened(level, scatter.youth(design), unseen)


def _factor(
    design: Design, fit: FactorFit, sample: Sample, within: Level, number: int, settings: Settings, repeats: bool
) -> ServiceFactor:
    """Adds the fleet's level: the mixture over members' levels, which a newcomer is judged against."""
    shape = within.noise_gain.shape
    levels = np.array([each.level for each in fit.members]) + (design.law.mean - design.pivots) @ fit.coefficients
    shown = np.array([each.independent > 0 for each in fit.members])
    levels = np.where(shown, levels, (levels * shown).sum(axis=0) / np.maximum(shown.sum(axis=0), 1)).reshape(
        -1, *shape
    )
    coefficients, member = fit.coefficients.reshape(-1, *shape), within if repeats else None
    if not repeats and number == FREQUENCY:
        return _mixture_of_rows(
            coefficients, levels[0], sample._replace(residual=fit.held_out[:, None]), within, settings
        )
    if len(levels) == 1:
        return ServiceFactor(coefficients, levels, np.ones(1), within, member)
    labels = np.zeros(len(levels), dtype=int)
    if number == FREQUENCY:
        levels = levels[_typical(levels[:, 0])]
        labels = assign_components(levels[:, 0], settings.components, settings.seed)
    centres, weights, between, dof = between_units(levels, labels, 0)
    noise = scatter.mean_noise(sample)
    total = between * (1 + len(weights) / len(levels)) + within.scatter(noise)
    fleet = split_level(total, dof, noise, LEAST_SD[number] ** 2)
    if shape[0] > 1:  # its groups move together in ways that the form does not model
        as_newcomers = Sample(levels - centres[0], np.broadcast_to(noise, levels.shape), np.ones(len(levels)))
        fleet = replace(fleet, tail=_no_thinner(scatter.with_tail(fleet, as_newcomers, len(levels)), within))
    return ServiceFactor(coefficients, centres, weights, fleet, member)


def _mixture_of_rows(
    coefficients: np.ndarray, level: np.ndarray, sample: Sample, whole: Level, settings: Settings
) -> ServiceFactor:
    """Without repeats each row stands for a member, and the rows may fall into components."""
    rows = level + sample.residual[~np.isnan(sample.residual).any(axis=(1, 2))]
    labels = assign_components(rows[:, 0], settings.components, settings.seed) if len(rows) else np.zeros(0)
    if not labels.any():
        return ServiceFactor(coefficients, level[None], np.ones(1), whole, None)
    centres, weights, between, dof = between_units(rows, labels, 0)
    fleet = split_level(between, dof, scatter.mean_noise(sample), LEAST_SD[FREQUENCY] ** 2)
    return ServiceFactor(coefficients, centres, weights, fleet, None)


def _no_thinner(fleet: Level, within: Level) -> Tail:
    """A newcomer's tail is fitted to members' mean levels, which lack the scatter of a single measurement."""
    centre, spread = max(fleet.tail.centre, within.tail.centre), max(fleet.tail.spread, within.tail.spread)
    return replace(fleet.tail, centre=centre, spread=spread)


def _typical(frequencies: np.ndarray) -> np.ndarray:
    """Which members (rows) the fleet is learnt from. A strange one keeps its baseline, so that further change shows."""
    if len(frequencies) < _LEAST_FOR_STRANGERS:
        return np.ones(len(frequencies), dtype=bool)
    offsets = frequencies - np.median(frequencies, axis=0)
    return np.asarray((np.abs(offsets) <= _STRANGE_SDS * robust_sd(offsets, LEAST_SD[FREQUENCY])).all(axis=1))


def _baselines(design: Design, history: History, fits: list[list[Own]]) -> dict[str, ServiceBaseline]:
    """`fits` runs over the factors, and then over the members."""
    shapes = [each.value.shape[1:] for each in history.estimates]
    return {
        history.members[rows.start]: ServiceBaseline(
            rows.stop - rows.start,
            pivot,
            np.average(design.setting.missing[rows], axis=0, weights=design.weight[rows]),
            tuple(map(own_factor, own, shapes)),
        )
        for rows, pivot, *own in zip(design.layout.members, design.pivots, *fits, strict=True)
    }


def _reach(model: ServiceModel, kinship: Kinship | None, history: History) -> str:
    variance, factor = history.estimates[FREQUENCY].variance, model.factors[FREQUENCY]
    noise = np.median(np.where(np.isfinite(variance), variance, 0), axis=0)
    levels = {"a known member": factor.member, "a newcomer": factor.fleet}
    if kinship and kinship.together.any():
        apart = kinship.apart
        levels = {
            "one of sisters": replace(apart, covariance=2 * apart.covariance, noise_gain=2 * apart.noise_gain)
        } | levels
    return reach(
        levels, noise, model.shares[FREQUENCY] * model.false_alarm_rate, "FRF" if model.bands else "measurement"
    )
