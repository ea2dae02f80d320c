"""The `fleet` form: each member against itself, and a newcomer against the fleet."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.features import FACTORS, BandModel, Estimate, extract
from fleetform._form.grid import Grid
from fleetform._form.hierarchy import (
    Climate,
    Evidence,
    Factor,
    History,
    Prediction,
    Weather,
    evidence,
    predict,
    weather,
)
from fleetform._form.score import FactorScore, ModeChange, Score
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
    """An FRF after the Laplace step, with what the form expects of it, by factor."""

    estimates: list[Estimate]
    predictions: list[Prediction]
    weather: Weather
    known: bool
    missing: tuple[str, ...]


class FleetModel(Struct, frozen=True, eq=False, tag="fleet"):
    grid: Grid
    bands: tuple[BandModel, ...]
    factors: tuple[Factor, ...]
    climate: Climate | None
    false_alarm_rate: float
    baselines: dict[str, Baseline] = {}

    @property
    def nominal_poles(self) -> tuple[np.ndarray, np.ndarray]:
        return np.concatenate([each.natural_hz for each in self.bands]), np.concatenate(
            [each.damping for each in self.bands]
        )

    def score(self, frf: Frf) -> Score:
        case = self.prepare(frf)
        return self.judge(case, [evidence(*pair) for pair in zip(case.predictions, case.estimates, strict=True)])

    def prepare(self, frf: Frf) -> Case:
        found = extract(self.grid, self.bands, self.grid.cut(frf, partial=True), frf.averages)
        estimates = [Estimate(value[None], variance[None]) for value, variance in found]
        now = weather(self.climate, np.array([frf.temperature_c], dtype=float))
        baseline = self.baselines.get(frf.member)
        predictions = [
            predict(factor, self.climate, now, estimate.variance, baseline.history(n) if baseline else None)
            for n, (factor, estimate) in enumerate(zip(self.factors, estimates, strict=True))
        ]
        absent = np.isinf(estimates[2].variance[0, 0])
        missing = tuple(name for name, lacking in zip(self.grid.channels, absent, strict=False) if lacking)
        return Case(estimates, predictions, now, baseline is not None, missing)

    def judge(self, case: Case, evidences: list[Evidence]) -> Score:
        factors = []
        for name, share, prediction, found in zip(FACTORS, SHARES, case.predictions, evidences, strict=True):
            tail, floor, excess = (
                prediction.level.tail.for_size(found.size),
                float(found.floor[0]),
                float(found.excess[0]),
            )
            threshold = floor + found.per_unit * tail.critical(share * self.false_alarm_rate)
            factors.append(
                FactorScore(name, floor + excess, threshold, tail.surprise(excess / found.per_unit) + math.log(share))
            )
        worst = max(factors, key=lambda factor: factor.surprise)
        component = int(evidences[0].component[0])
        return Score(
            worst.neg_log_evidence,
            worst.threshold,
            worst.neg_log_evidence > worst.threshold,
            max(worst.surprise, 0.0),
            self._nearest_component(case) if case.known else component,
            "member" if case.known else "fleet",
            worst.name,
            tuple(
                FactorScore(each.name, each.neg_log_evidence, each.threshold, max(each.surprise, 0.0))
                for each in factors
            ),
            self._mode_changes(case, component),
            bool(case.weather.beyond[0]),
            bool(case.weather.unknown[0]),
            case.missing,
        )

    def _nearest_component(self, case: Case) -> int:
        if self.factors[0].weights.size == 1:
            return 0
        prediction = predict(self.factors[0], self.climate, case.weather, case.estimates[0].variance, None)
        return int(evidence(prediction, case.estimates[0]).component[0])

    def _mode_changes(self, case: Case, component: int) -> tuple[ModeChange, ...]:
        columns = []
        for nominal, estimate, prediction, k in zip(
            self.nominal_poles, case.estimates, case.predictions, (component, 0), strict=False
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
