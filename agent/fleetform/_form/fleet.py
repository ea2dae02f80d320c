"""The `fleet` form: each member against itself, and a newcomer against the fleet."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.climate import Climate, Weather, weather
from fleetform._form.evidence import Evidence, evidence
from fleetform._form.hierarchy import Anchor, Factor, History, Level, Prediction, anchor, predict
from fleetform._form.score import FactorScore, ModeChange, Score, worst_of
from fleetform._modes.features import FACTORS, BandModel, Estimate, extract
from fleetform._modes.grid import Grid
from fleetform._signals.frf import Frf

# One threshold on the sum would bury a shift in frequency under hundreds of entries of noise. Frequency gets
# most, as lost stiffness or mass shows there first.
SHARES = (0.7, 0.15, 0.05, 0.1)  # of the false-alarm rate, for each of FACTORS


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
        own = (self.offsets[factor], self.trends[factor], self.variances[factor])
        return History(
            *(np.asarray(each, dtype=float)[None] for each in (self.frfs, self.phi, self.spread, self.unknown, *own))
        )


class Case(NamedTuple):
    """An FRF after the Laplace step, with what it is to be held against, by factor."""

    estimates: list[Estimate]
    anchors: list[Anchor]
    weather: Weather
    known: bool
    missing: tuple[str, ...]


class FleetModel(Struct, frozen=True, eq=False, dict=True, tag="fleet"):
    grid: Grid
    bands: tuple[BandModel, ...]
    factors: tuple[Factor, ...]
    climate: Climate | None
    false_alarm_rate: float
    baselines: dict[str, Baseline] = {}

    @property
    def nominal_poles(self) -> tuple[np.ndarray, np.ndarray]:
        natural_hz = np.concatenate([each.natural_hz for each in self.bands])
        return natural_hz, np.concatenate([each.damping for each in self.bands])

    def score(self, frf: Frf) -> Score:
        case = self.prepare(frf)
        predictions = [self.predict(case, factor) for factor in range(len(FACTORS))]
        return self.judge(case, list(map(evidence, predictions, case.estimates)), predictions)

    def prepare(self, frf: Frf) -> Case:
        found = extract(self.grid, self.bands, self.grid.cut(frf, partial=True), frf.averages)
        estimates = [Estimate(value[None], variance[None]) for value, variance in found]
        now = weather(self.climate, np.array([frf.temperature_c], dtype=float))
        absent = np.isinf(estimates[2].variance[0, 0])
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
        """Only the predictions of frequency and damping are needed, to say how the modes have changed."""
        factors = []
        for name, share, held, found in zip(FACTORS, SHARES, case.anchors, evidences, strict=True):
            floor, excess = float(found.floor[0]), float(found.excess[0])
            threshold = floor + found.per_unit * self.critical(held.level, found.size, share)
            surprise = held.level.tail.for_size(found.size).surprise(excess / found.per_unit) + math.log(share)
            factors.append(FactorScore(name, floor + excess, threshold, surprise))
        component = int(evidences[0].component[0])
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
        if self.factors[0].weights.size == 1:
            return 0
        as_newcomer = self.predict(case._replace(anchors=self.anchors("")), 0)
        return int(evidence(as_newcomer, case.estimates[0]).component[0])

    def _mode_changes(self, case: Case, predictions: Sequence[Prediction], component: int) -> tuple[ModeChange, ...]:
        columns = []
        for nominal, estimate, prediction, k in zip(
            self.nominal_poles, case.estimates, predictions, (component, 0), strict=False
        ):
            value, sd = estimate.value[0, 0], np.sqrt(prediction.scale[0, 0].diagonal())
            columns += [nominal * np.exp(value), 100 * np.expm1(value - prediction.means[0, k, 0]), 100 * sd]
        return tuple(ModeChange(*row) for row in np.transpose(columns).tolist())

    def component_modes(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Each component's weight, natural frequencies and damping ratios, at the mean training temperature."""
        (natural_hz, damping), (frequency, losses) = self.nominal_poles, self.factors[:2]
        return [
            (float(weight), natural_hz * np.exp(centre[0]), damping * np.exp(losses.centres[0, 0]))
            for weight, centre in zip(frequency.weights, frequency.centres, strict=True)
        ]
