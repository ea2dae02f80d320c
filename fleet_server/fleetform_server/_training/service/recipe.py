"""From a history to a form in service."""

import dataclasses
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._form.hierarchy import Level
from fleetform._form.service.model import ServiceModel, with_usual_noise
from fleetform._form.service.prediction import ServiceBaseline, ServiceFactor
from fleetform._modes.factors import FREQUENCY, LEAST_SD
from fleetform._modes.features import Estimate
from fleetform_server._training.notes import LEAST_FRFS, LEAST_MEMBERS, LEAST_REPEATS, level_notes, reach
from fleetform_server._training.result import Fitted, digest
from fleetform_server._training.service import scatter
from fleetform_server._training.service.allowance import slow_allowance
from fleetform_server._training.service.fit import Design, FactorFit, design_of, fit_factor, own_factor
from fleetform_server._training.service.history import History, Modes
from fleetform_server._training.service.layout import lay_out
from fleetform_server._training.service.newcomers import with_fleet_level
from fleetform_server._training.service.regression import MemberFit, fit_member, trust_in
from fleetform_server._training.service.scatter import Sample
from fleetform_server._training.service.terms import choose_law
from fleetform_server._training.settings import Settings


def train_service(modes: Modes, history: History, settings: Settings) -> Fitted:
    """Each member's rows are in the order measured."""
    if len(history) < LEAST_FRFS:
        raise InputError(f"{len(history)} measurement(s) cannot show how healthy ones vary; give at least {LEAST_FRFS}")
    members, named = history.members.tolist(), history.members != ""
    repeats = named.sum() - len(set(members) - {""}) >= LEAST_REPEATS
    history = _by_member(history.only(named)) if repeats else _as_one_population(history)
    model, notes = _fit_model(modes, history, settings, repeats)

    notes += level_notes(repeats, len(set(members)) if repeats else LEAST_MEMBERS)
    if repeats and not named.all():
        notes.append(f"{(~named).sum()} measurement(s) name no member, and are left out")
    notes.append(_reach(model, history))
    return Fitted(model, members, digest(each.value for each in history.estimates), {}, tuple(notes))


def _fit_model(modes: Modes, history: History, settings: Settings, repeats: bool) -> tuple[ServiceModel, list[str]]:
    """The model, and notes on any condition that its law leaves out."""
    frequency, *others = history.estimates
    usual_noise = _usual_noise(frequency)
    history = dataclasses.replace(history, estimates=[with_usual_noise(frequency, usual_noise), *others])

    # What all factors share: how the rows lie in time, and which terms the law has.
    layout = lay_out(history)
    law, notes = choose_law(history.conditions, len(history), settings.conditions, in_time=bool(layout.memory_s))
    design = design_of(law, layout, law.setting(history.conditions, len(history)))

    trained = [_train_factor(design, each, number, settings, repeats) for number, each in enumerate(history.estimates)]

    # Sisters, the sun and the alarm's allowance concern the frequencies alone. Their law's error serves every factor.
    fit, sample, within, _ = trained[FREQUENCY]
    model = ServiceModel(
        **modes._asdict(),
        law=replace(law, error=fit.error),
        factors=tuple(each.factor for each in trained),
        kinship=scatter.kinship_of(design, history, fit, within, LEAST_SD[FREQUENCY]) if repeats else None,
        usual_noise=usual_noise,
        sunless_tail=scatter.sunless_tail(design, history, fit, within, sample),
        memory_s=layout.memory_s,
        slow_allowance=slow_allowance(design, history.age_s, within, sample),
        false_alarm_rate=settings.false_alarm_rate,
        baselines=_baselines(design, history, [each.fit.members for each in trained]) if repeats else {},
    )
    return model, notes


class _Trained(NamedTuple):
    """One factor of the form, with the steps that led to it."""

    fit: FactorFit
    sample: Sample
    within: Level
    factor: ServiceFactor


def _train_factor(design: Design, estimate: Estimate, number: int, settings: Settings, repeats: bool) -> _Trained:
    """Its law and its members' levels, then the scatter about those, then the fleet's spread."""
    fit = fit_factor(design, _flat(estimate), LEAST_SD[number])
    sample = scatter.member_sample(design, fit, estimate.variance, LEAST_SD[number])
    within = _within_members(design, sample, number)
    return _Trained(fit, sample, within, with_fleet_level(design, fit, sample, within, number, settings, repeats))


def baseline_in_service(model: ServiceModel, history: History) -> ServiceBaseline | None:
    """From one member's history, without retraining."""
    if model.kinship is None:
        return None
    setting = model.law.setting(history.conditions, len(history))
    design = design_of(model.law, lay_out(history, model.memory_s), setting)
    fits = [[_fit_one_member(design, *each)] for each in zip(model.factors, history.estimates, strict=True)]
    return _baselines(design, history, fits)[history.members[0]]


def _fit_one_member(design: Design, factor: ServiceFactor, estimate: Estimate) -> MemberFit:
    """Under a law that is known. It is fitted twice, the second time with little weight on what stood out."""
    scatter_of_one = (factor.member or factor.fleet).scatter(_median_noise(estimate))
    sd = np.sqrt(scatter_of_one.diagonal(axis1=1, axis2=2)).ravel()
    coefficients, distance = factor.coefficients.reshape(-1, sd.size), design.setting.phi - design.pivots[0]

    def fit(weight: np.ndarray) -> MemberFit:
        return fit_member(design.law, coefficients, distance, _flat(estimate), weight, design.layout.era, sd)

    residual = fit(design.weight).residual
    return fit(design.weight * trust_in(residual - np.median(np.nan_to_num(residual), axis=0), sd))


def _median_noise(estimate: Estimate) -> np.ndarray:
    return np.asarray(np.median(np.where(np.isfinite(estimate.variance), estimate.variance, 0), axis=0))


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
    """The values as the regression takes them: shape (n, E), with NaN for what was not measured."""
    return np.where(np.isfinite(estimate.variance), estimate.value, np.nan).reshape(len(estimate.value), -1)


def _within_members(design: Design, sample: Sample, number: int) -> Level:
    """The scatter W within a member, widened while the history is young."""
    level = scatter.level_of(design, sample, scatter.independent_rows(design, sample), LEAST_SD[number])
    unseen = scatter.unseen_in_frequency(level.noise_gain.size, shared=True) if number == FREQUENCY else 0.0
    return scatter.widened(level, scatter.youth(design), unseen)


def _baselines(design: Design, history: History, fits: list[list[MemberFit]]) -> dict[str, ServiceBaseline]:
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


def _reach(model: ServiceModel, history: History) -> str:
    factor, kinship = model.factors[FREQUENCY], model.kinship
    levels = {"its own baseline": factor.member}
    if kinship and kinship.together.any():
        apart = kinship.apart  # a difference holds what each of two sisters has of her own
        difference = replace(apart, covariance=2 * apart.covariance, noise_gain=2 * apart.noise_gain)
        levels["a single sister"] = difference
    levels["the fleet"] = factor.fleet
    frequency = with_usual_noise(history.estimates[FREQUENCY], model.usual_noise)
    chance = model.shares[FREQUENCY] * model.false_alarm_rate
    return reach(levels, _median_noise(frequency), chance, "FRF" if model.bands else "measurement")
