"""The form of a fleet in service, and its verdict on measurements that are each judged alone."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._errors import InputError
from fleetform._form.fleet import SHARES
from fleetform._form.hierarchy import Level, Prediction
from fleetform._form.score import FactorScore, ModeChange, Reference, Score, worst_of
from fleetform._form.service.density import Density, density
from fleetform._form.service.frost import stiffening_doubt
from fleetform._form.service.law import Conditions, Law, Setting
from fleetform._form.service.prediction import (
    Expectation,
    Footing,
    ServiceBaseline,
    ServiceFactor,
    blind_scatter,
    expect,
    footing,
)
from fleetform._form.tails import Tail
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.features import FACTORS, BandModel, Estimate, extract
from fleetform._modes.grid import Grid
from fleetform._signals.conditions import TEMPERATURE, condition_key
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum

FREQUENCY, DAMPING, RESIDUE = range(3)  # numbers of FACTORS
_LARGEST_LOG_CHANGE = 20.0  # keeps a percentage finite and above −100 under absurd conditions


class Kinship(Struct, frozen=True, eq=False):
    """The scatter of the frequencies, split into what is a member's own and what it shares with its sisters."""

    apart: Level
    together: np.ndarray  # (M, M)


class Batch(NamedTuple):
    """n measurements of one member, as features. A mode table has only the first one or two factors."""

    member: str
    estimates: list[Estimate]
    conditions: Conditions


class Assessment(NamedTuple):
    """A batch, and what the form expected of each of its factors."""

    batch: Batch
    known: bool  # whether the member has a baseline
    setting: Setting
    expectations: list[Expectation]

    def errors(self, factor: int) -> np.ndarray:
        """From each component's mean: shape (n, K, G, d)."""
        errors = self.batch.estimates[factor].value[:, None] - self.expectations[factor].prediction.means
        return np.where(self.present(factor)[:, None], errors, 0.0)

    def present(self, factor: int) -> np.ndarray:
        return np.asarray(np.isfinite(self.batch.estimates[factor].variance))

    def scale(self, factor: int) -> np.ndarray:
        """The prediction's, which in frost allows for any rise of frequency: shape (n, G, d, d)."""
        prediction, frosty = self.expectations[factor].prediction, self.setting.frosty
        if factor != FREQUENCY or not frosty.any():
            return prediction.scale
        change = np.tensordot(self.errors(factor)[:, :, 0], prediction.weights, (1, 0))
        return np.asarray(prediction.scale + (stiffening_doubt(change) * frosty[:, None, None])[:, None])

    def density(self, factor: int) -> Density:
        prediction = self.expectations[factor].prediction
        errors, dof = self.errors(factor), prediction.level.dof
        return density(errors, self.scale(factor), self.present(factor), dof, prediction.weights)


class ServiceModel(Struct, frozen=True, eq=False, dict=True, tag="service"):
    """One that was trained on a mode table or on ambient spectra has no `bands`, and only the first factor or two."""

    grid: Grid
    bands: tuple[BandModel, ...]
    natural_hz: np.ndarray  # (M,): nominal
    damping: np.ndarray  # (M,), or empty if there is no such factor
    law: Law
    factors: tuple[ServiceFactor, ...]
    kinship: Kinship | None  # if there is a member level
    usual_noise: np.ndarray  # (M,): the variance of a log frequency whose row states none
    sunless_tail: Tail  # of a member's frequencies, less what the sun can explain; the sun makes their own tail heavy
    memory_s: float  # measurements closer than this were not counted as independent
    slow_allowance: float  # the surprise that slow scatter can keep up for hours, beyond what independent errors do
    false_alarm_rate: float
    baselines: dict[str, ServiceBaseline] = {}
    ambient: tuple[AmbientBand, ...] = ()  # in place of `bands`, if it was trained on ambient spectra

    @property
    def shares(self) -> list[float]:
        """Of the false-alarm rate, for each factor."""
        shares = SHARES[: len(self.factors)]
        return [share / sum(shares) for share in shares]

    def score(self, frf: Frf | Spectrum) -> Score:
        return self.scores(self.assess(self.prepare(frf)))[0]

    def prepare(self, frf: Frf | Spectrum) -> Batch:
        if not (self.bands or self.ambient):
            raise InputError(
                f"the form was trained on a mode table, and cannot judge {frf.label}; give it a mode table, or train "
                "a form on FRFs"
            )
        check_input(bool(self.ambient), isinstance(frf, Spectrum), frf.label)
        if isinstance(frf, Spectrum):
            from fleetform._modes.ambient.features import ambient_estimates  # which an agent with a force never loads

            found = ambient_estimates(self.grid.channels, self.ambient, frf)
        else:
            found = extract(self.grid, self.bands, self.grid.cut(frf, partial=True), frf.averages)
        conditions = {name: np.array([value]) for name, value in conditions_of(frf).items()}
        return Batch(frf.member, [Estimate(value[None], variance[None]) for value, variance in found], conditions)

    @cached_property
    def footings(self) -> Callable[[str], list[Footing]]:
        """Of each factor, for a member with a baseline, or else for a newcomer."""

        def make(member: str) -> list[Footing]:
            return [footing(self.law, each, self.baselines.get(member), n) for n, each in enumerate(self.factors)]

        return lru_cache(16)(make)

    @cached_property
    def blind_scatters(self) -> list[np.ndarray]:
        return [blind_scatter(self.law, factor) for factor in self.factors]

    def assess(self, batch: Batch) -> Assessment:
        frequency, *others = batch.estimates
        batch = batch._replace(estimates=[with_usual_noise(frequency, self.usual_noise), *others])
        known = batch.member in self.baselines
        setting = self.law.setting(batch.conditions, len(batch.estimates[FREQUENCY].value))
        parts = zip(self.factors, self.footings(batch.member), self.blind_scatters, batch.estimates, strict=False)
        expectations = [
            expect(self.law, factor, start, blind, setting, estimate.variance)
            for factor, start, blind, estimate in parts
        ]
        return Assessment(batch, known, setting, expectations)

    def scores(self, found: Assessment, densities: Sequence[Density] | None = None) -> list[Score]:
        """One for each measurement. A scorer that has worked the factors' `densities` out itself passes them in."""
        densities = densities or [found.density(factor) for factor in range(len(found.expectations))]
        by_factor = [
            self._factor_scores(name, share, each, expectation.prediction)
            for name, share, each, expectation in zip(FACTORS, self.shares, densities, found.expectations, strict=False)
        ]
        rows = zip(
            zip(*by_factor, strict=True),
            self._components(found, densities[FREQUENCY]).tolist(),
            self._mode_changes(found, densities[FREQUENCY].component),
            self._remarks(found),
            strict=True,
        )
        reference: Reference = "member" if found.known else "fleet"
        return [
            Score(**worst_of(factors), component=component, modes=modes, reference=reference, **remarks)
            for factors, component, modes, remarks in rows
        ]

    def _factor_scores(self, name: str, share: float, found: Density, prediction: Prediction) -> list[FactorScore]:
        thresholds = found.thresholds(prediction.level, share * self.false_alarm_rate)
        surprises = found.surprises(prediction.level) + math.log(share)
        evidences = np.where(found.size > 0, found.floor + found.excess, thresholds)
        rows = zip(evidences.tolist(), thresholds.tolist(), surprises.tolist(), strict=True)
        return [FactorScore(name, *row) for row in rows]

    def _components(self, found: Assessment, frequency: Density) -> np.ndarray:
        if not found.known or self.factors[FREQUENCY].weights.size == 1:
            return frequency.component
        as_newcomer = self.assess(Batch("", found.batch.estimates[:1], found.batch.conditions))
        return as_newcomer.density(FREQUENCY).component

    def _mode_changes(self, found: Assessment, component: np.ndarray) -> list[tuple[ModeChange, ...]]:
        """Of the modes that were found."""

        def columns(factor: int, nominal: np.ndarray, chosen: np.ndarray | int) -> list[np.ndarray]:
            error = found.errors(factor)[np.arange(component.size), chosen, 0]
            sd = np.sqrt(found.expectations[factor].prediction.scale[:, 0].diagonal(axis1=1, axis2=2))
            value = nominal * np.exp(found.batch.estimates[factor].value[:, 0])
            percent = 100 * np.expm1(error.clip(-_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE))
            return [
                np.where(found.present(factor)[:, 0], each, np.array(None))
                for each in (value, percent, 100 * sd.clip(max=1))
            ]

        table = columns(FREQUENCY, self.natural_hz, component)
        if len(found.expectations) > DAMPING:
            table += columns(DAMPING, self.damping, 0)
        return [tuple([ModeChange(*mode) for mode in row if mode[0]]) for row in np.stack(table, axis=-1).tolist()]

    def _remarks(self, found: Assessment) -> list[dict[str, Any]]:
        """The fields of each score that say what it could not take into account. Most rows have the same."""
        curves = self.law.curves
        names, setting = [curve.name for curve in curves.values()], found.setting
        absent = ~found.present(RESIDUE)[:, 0, : len(self.grid.channels)] if len(found.expectations) > RESIDUE else None
        parts = [setting.missing[:, list(curves)], setting.outside[:, list(curves)], ~found.present(FREQUENCY)[:, 0]]
        parts += [setting.frosty[:, None], np.zeros((len(setting.frosty), 0), dtype=bool) if absent is None else absent]

        def remarks(row: int) -> dict[str, Any]:
            missing, outside, lost_modes, (frosty,), lost_channels = (part[row].tolist() for part in parts)
            missing, outside = tuple(compress(names, missing)), tuple(compress(names, outside))
            return {
                "temperature_missing": TEMPERATURE in missing,
                "temperature_outside_range": TEMPERATURE in outside,
                "conditions_missing": missing,
                "conditions_outside_range": outside,
                "missing_modes": tuple(compress(range(1, len(lost_modes) + 1), lost_modes)),
                "missing_channels": tuple(compress(self.grid.channels, lost_channels)),
                "frost": frosty,
            }

        patterns = [row.tobytes() for row in np.hstack(parts)]
        distinct = {pattern: remarks(row) for pattern, row in {each: n for n, each in enumerate(patterns)}.items()}
        return [distinct[pattern] for pattern in patterns]

    def component_modes(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Each component's weight, natural frequencies and damping ratios (NaN if not known), in mean conditions."""
        frequency, damping = self.factors[FREQUENCY], np.full(self.natural_hz.size, np.nan)
        if self.damping.size:
            damping = self.damping * np.exp(self.factors[DAMPING].centres[0, 0])
        return [
            (float(weight), self.natural_hz * np.exp(centre[0]), damping)
            for weight, centre in zip(frequency.weights, frequency.centres, strict=True)
        ]


def check_input(form_is_ambient: bool, is_ambient: bool, label: str) -> None:
    """The two kinds of input give other features, with other errors, so a form holds for one of them."""
    if form_is_ambient and not is_ambient:
        raise InputError(
            f'the form was trained on ambient spectra, and {label} has a measured force; set frf.input = "ambient", '
            "give a mode table from `fleetform modes`, or train a form on FRFs"
        )
    if is_ambient and not form_is_ambient:
        raise InputError(
            f"the form was trained on FRFs, and {label} is ambient, with no force to divide by; measure the force, or "
            "give ambient members a fleet and a form of their own"
        )


def with_usual_noise(frequency: Estimate, usual_noise: np.ndarray) -> Estimate:
    """A row of a mode table that states no deviation is not free of noise."""
    return Estimate(frequency.value, np.where(frequency.variance == 0, usual_noise, frequency.variance))


def conditions_of(frf: Frf | Spectrum) -> dict[str, float]:
    """All of them, with the temperature, under their keys."""
    named = {name if "@" in name else condition_key(name): value for name, value in frf.conditions.items()}
    return named if frf.temperature_c is None else named | {TEMPERATURE: frf.temperature_c}
