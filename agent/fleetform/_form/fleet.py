"""The `fleet` form for tests that each stand alone: a member against itself, and a newcomer against the fleet.

The form for a history in service is `service.model`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.climate import Climate, Weather, weather
from fleetform._form.evidence import Evidence, evidence_of
from fleetform._form.hierarchy import Anchor, Factor, History, Level, Prediction, anchor, predict
from fleetform._form.score import ModeChange, Score, worst_of
from fleetform._modes.factors import DAMPING, FACTORS, FREQUENCY, RESIDUE, SHARES
from fleetform._modes.features import BandModel, Estimate, extract, poles_of
from fleetform._modes.grid import Grid
from fleetform._signals.frf import Frf


class Baseline(Struct, frozen=True, eq=False):
    """One member's `History` under one form. The last three have an array for each factor."""

    frfs: int
    phi: np.ndarray
    spread: float
    unknown: bool
    offsets: tuple[np.ndarray, ...]
    trends: tuple[np.ndarray, ...]
    variances: tuple[np.ndarray, ...]

    def history(self, factor: int) -> History:
        """Of one factor, as a batch of one member."""
        fields = (self.frfs, self.phi, self.spread, self.unknown)
        of_factor = (self.offsets[factor], self.trends[factor], self.variances[factor])
        return History(*(np.asarray(each, dtype=float)[None] for each in (*fields, *of_factor)))


class Case(NamedTuple):
    """An FRF after the Laplace step, with what it is to be held against, by factor."""

    estimates: list[Estimate]
    anchors: list[Anchor]
    weather: Weather
    known: bool  # whether its member has a baseline
    missing: tuple[str, ...]  # channels


class FleetModel(Struct, frozen=True, eq=False, dict=True, tag="fleet"):
    grid: Grid
    bands: tuple[BandModel, ...]
    factors: tuple[Factor, ...]
    climate: Climate | None
    false_alarm_rate: float
    baselines: dict[str, Baseline] = {}

    @property
    def nominal_poles(self) -> tuple[np.ndarray, np.ndarray]:
        return poles_of(self.bands)

    def score(self, frf: Frf) -> Score:
        """Find its modal features, predict them with `hierarchy`, and say how surprising the difference is."""
        case = self.prepare(frf)
        predictions = [self.predict(case, factor) for factor in range(len(FACTORS))]
        return self.judge(case, list(map(evidence_of, case.estimates, predictions)), predictions)

    def prepare(self, frf: Frf) -> Case:
        found = extract(self.grid, self.bands, self.grid.cut(frf, partial=True), frf.averages)
        estimates = [each.rows(None) for each in found]
        now = weather(self.climate, np.array([frf.temperature_c], dtype=float))
        absent = np.isinf(found[RESIDUE].variance[0])  # the first mode's, whose real parts come first, by channel
        missing = tuple(name for name, lacking in zip(self.grid.channels, absent, strict=False) if lacking)
        known = frf.member in self.baselines
        return Case(estimates, self.anchors(frf.member if known else ""), now, known, missing)

    @cached_property
    def anchors(self) -> Callable[[str], list[Anchor]]:
        """Of each factor, for a member with a baseline, or else for a newcomer."""

        def make(member: str) -> list[Anchor]:
            own = self.baselines.get(member)
            return [anchor(each, self.climate, own.history(n) if own else None) for n, each in enumerate(self.factors)]

        return lru_cache(16)(make)

    def predict(self, case: Case, factor: int) -> Prediction:
        variance = case.estimates[factor].variance
        return predict(self.factors[factor], self.climate, case.anchors[factor], case.weather, variance)

    def critical(self, level: Level, size: int, share: float) -> float:
        """The deviance above which a factor of `size` entries is novel, at its `share` of the false-alarm rate."""
        return level.tail.for_size(size).critical(share * self.false_alarm_rate)

    def judge(self, case: Case, evidences: Sequence[Evidence], predictions: Sequence[Prediction]) -> Score:
        """The score from each factor's evidence. Of the `predictions`, it needs only frequency and damping."""
        factors = [
            found.factor_scores(name, held.level, share, self.false_alarm_rate)[0]
            for name, share, held, found in zip(FACTORS, SHARES, case.anchors, evidences, strict=True)
        ]
        component = int(evidences[FREQUENCY].component[0])
        return Score(
            **worst_of(factors),
            component=self.nearest_component(case) if case.known else component,
            reference="member" if case.known else "fleet",
            modes=self._mode_changes(case, predictions, component),
            temperature_outside_range=bool(case.weather.beyond[0]),
            temperature_missing=bool(case.weather.unknown[0]),
            missing_channels=case.missing,
        )

    def nearest_component(self, case: Case) -> int:
        if self.factors[FREQUENCY].weights.size == 1:
            return 0
        as_newcomer = self.predict(case._replace(anchors=self.anchors("")), FREQUENCY)
        return int(evidence_of(case.estimates[FREQUENCY], as_newcomer).component[0])

    def _mode_changes(self, case: Case, predictions: Sequence[Prediction], component: int) -> tuple[ModeChange, ...]:
        def columns(factor: int, nominal: np.ndarray, component: int) -> list[np.ndarray]:
            """As measured, the change in percent, and its deviation: each of shape (M,)."""
            value, prediction = case.estimates[factor].value[0, 0], predictions[factor]
            error, sd = value - prediction.means[0, component, 0], np.sqrt(prediction.scale[0, 0].diagonal())
            return [nominal * np.exp(value), 100 * np.expm1(error), 100 * sd]

        natural_hz, damping = self.nominal_poles
        table = columns(FREQUENCY, natural_hz, component) + columns(DAMPING, damping, component=0)
        return tuple(ModeChange(*row) for row in np.transpose(table).tolist())

    def component_modes(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Each component's weight, natural frequencies and damping ratios, at the mean training temperature."""
        natural_hz, damping = self.nominal_poles
        frequency, losses = self.factors[FREQUENCY], self.factors[DAMPING]
        return [
            (float(weight), natural_hz * np.exp(centre[0]), damping * np.exp(losses.centres[0, 0]))
            for weight, centre in zip(frequency.weights, frequency.centres, strict=True)
        ]
