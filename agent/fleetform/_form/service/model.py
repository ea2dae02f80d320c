"""The form of a fleet in service, and its verdict on measurements that are each judged alone."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from msgspec import Struct

from fleetform._errors import InputError
from fleetform._form.evidence import Evidence
from fleetform._form.hierarchy import Level
from fleetform._form.score import Reference, Score, worst_of
from fleetform._form.service.assessment import Assessment, Batch
from fleetform._form.service.law import Law
from fleetform._form.service.prediction import (
    Footing,
    ServiceBaseline,
    ServiceFactor,
    blind_scatter,
    expect,
    footing,
)
from fleetform._form.service.remarks import caveats, mode_changes
from fleetform._form.tails import Tail
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.factors import DAMPING, FACTORS, FREQUENCY, SHARES
from fleetform._modes.features import BandModel, Estimate, extract
from fleetform._modes.grid import Grid
from fleetform._signals.conditions import TEMPERATURE, condition_key
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum


class Kinship(Struct, frozen=True, eq=False):
    """The scatter of the frequencies, split into what is a member's own and what it shares with its sisters."""

    apart: Level  # what one member has of its own, with its noise; a difference between two sisters holds it twice
    together: np.ndarray  # (M, M): the covariance of what they share, which cancels if they are measured at one time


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
        """Find its modal features, predict them from the conditions, and say how surprising the difference is."""
        return self.scores(self.assess(self.prepare(frf)))[0]

    def prepare(self, frf: Frf | Spectrum) -> Batch:
        """Its modal features and their variances, as a batch of one. A mode table's rows come in through `tables`."""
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
        return Batch(frf.member, [each.rows(None) for each in found], conditions)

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
        """Predict each factor. The measurement's own variance goes into the prediction's scale."""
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

    def scores(self, found: Assessment, evidences: Sequence[Evidence] | None = None) -> list[Score]:
        """One for each measurement. A scorer that has worked the factors' `evidences` out itself passes them in."""
        evidences = evidences or [found.evidence(factor) for factor in range(len(found.expectations))]
        by_factor = [
            each.factor_scores(name, expected.prediction.level, share, self.false_alarm_rate)
            for name, share, each, expected in zip(FACTORS, self.shares, evidences, found.expectations, strict=False)
        ]
        rows = zip(
            zip(*by_factor, strict=True),
            self._components(found, evidences[FREQUENCY]).tolist(),
            mode_changes(found, self.natural_hz, self.damping, evidences[FREQUENCY].component),
            caveats(found, self.law, self.grid.channels),
            strict=True,
        )
        reference: Reference = "member" if found.known else "fleet"
        return [
            Score(**worst_of(factors), component=component, modes=modes, reference=reference, **remarks)
            for factors, component, modes, remarks in rows
        ]

    def _components(self, found: Assessment, frequency: Evidence) -> np.ndarray:
        """A member with a baseline is not judged by the mixture, and so is placed in it as a newcomer would be."""
        if not found.known or self.factors[FREQUENCY].weights.size == 1:
            return frequency.component
        as_newcomer = self.assess(Batch("", [found.batch.estimates[FREQUENCY]], found.batch.conditions))
        return as_newcomer.evidence(FREQUENCY).component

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
    """A row of a mode table that states no deviation comes with a variance of 0, but is not free of noise."""
    return Estimate(frequency.value, np.where(frequency.variance == 0, usual_noise, frequency.variance))


def conditions_of(frf: Frf | Spectrum) -> dict[str, float]:
    """All of them, with the temperature, under their keys."""
    named = {name if "@" in name else condition_key(name): value for name, value in frf.conditions.items()}
    return named if frf.temperature_c is None else named | {TEMPERATURE: frf.temperature_c}
