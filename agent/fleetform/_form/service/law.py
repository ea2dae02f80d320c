"""The basis φ of the law of the conditions. A factor follows φᵀ β, with β pooled over the fleet.

The basis is made of terms, each a few columns of φ:

    Curve   for each condition: x, x², and hinges that let it bend
    Lag     for temperature: how far each lagged temperature is from the present one
    Frost   for temperature: hinges at the freezing point, where a law may bend sharply

`Conditions` holds an array of shape (n,) for each name, with NaN where it was not measured.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.service.exposure import FROST_C, LAGGED, THAW, THAWED_DEGREE_HOURS
from fleetform._signals.conditions import TEMPERATURE

Conditions = Mapping[str, np.ndarray]
SCALE_C = 10.0  # a temperature's columns count in tens of degrees, so that they are about as large as any other's
FREEZING_WIDTH_C = 2.0  # the step of freezing is complete this far below FROST_C
FROST_LAGS = (LAGGED[1], LAGGED[3])  # hours for a skin to freeze, and a day for a deck or the ground
FARTHEST = 1e3  # of x. Further out a prediction says nothing anyway, and x² could overflow


def values_of(conditions: Conditions, name: str, count: int) -> np.ndarray:
    return conditions[name] if name in conditions else np.full(count, np.nan)


class Curve(Struct, frozen=True, eq=False, tag=True):
    """x = (value − `centre`) / `scale`. The condition was seen from `low` to `high`, give or take `margin`."""

    name: str
    low: float
    high: float
    margin: float
    centre: float
    scale: float
    knots: np.ndarray  # in x; each hinge opens away from the centre

    @property
    def width(self) -> int:
        return 2 + self.knots.size

    def columns(self, conditions: Conditions, count: int) -> np.ndarray:
        return self.at(values_of(conditions, self.name, count))

    def at(self, values: np.ndarray) -> np.ndarray:
        """x, x² and each hinge, for values (n,): shape (n, width)."""
        x = ((values - self.centre) / self.scale).clip(-FARTHEST, FARTHEST)[:, None]
        return np.hstack([x, x**2, np.maximum((x - self.knots) * np.copysign(1, self.knots), 0)])

    def nearest_seen(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values.clip(self.low - self.margin, self.high + self.margin))


class Lag(Struct, frozen=True, tag=True):
    @property
    def width(self) -> int:
        return len(LAGGED)

    def columns(self, conditions: Conditions, count: int) -> np.ndarray:
        lagged_c = np.column_stack([values_of(conditions, name, count) for name in LAGGED])
        return np.asarray((lagged_c - values_of(conditions, TEMPERATURE, count)[:, None]) / SCALE_C)


class Frost(Struct, frozen=True, eq=False, tag=True):
    """Its columns stop at the `deepest` that were seen: a mild frost says little about a hard one."""

    deepest: np.ndarray

    @property
    def width(self) -> int:
        return self.deepest.size

    def columns(self, conditions: Conditions, count: int) -> np.ndarray:
        return np.asarray(np.minimum(frost_depths(conditions, count), self.deepest))


def frost_depths(conditions: Conditions, count: int) -> np.ndarray:
    """How far below FROST_C the present and the FROST_LAGS temperatures are, and a step for freezing: shape (n, 4)."""
    now_c = values_of(conditions, TEMPERATURE, count)[:, None]
    lagged_c = np.column_stack([values_of(conditions, name, count) for name in FROST_LAGS])
    below_c = np.maximum(FROST_C - np.hstack([now_c, np.where(np.isnan(lagged_c), now_c, lagged_c)]), 0)
    return np.hstack([below_c / SCALE_C, np.minimum(below_c[:, 1:2] / FREEZING_WIDTH_C, 1)])


def is_frosty(conditions: Conditions, count: int) -> np.ndarray:
    """Whether it freezes, or did so lately that ice may be left: shape (n,)."""
    temperature_c, thaw = (values_of(conditions, name, count) for name in (TEMPERATURE, THAW))
    return np.asarray((temperature_c <= FROST_C) | (thaw < THAWED_DEGREE_HOURS))


class Setting(NamedTuple):
    """The conditions of n measurements, in a law of C terms and P columns."""

    phi: np.ndarray  # (n, P); the training mean where a term is missing
    overshoot: np.ndarray  # (n, P): φ less its value at the nearest conditions that were seen
    missing: np.ndarray  # (n, C)
    outside: np.ndarray  # (n, C): beyond the range that was seen
    frosty: np.ndarray  # (n,)


class Law(Struct, frozen=True, eq=False, dict=True):
    """The basis, which all factors share. Each keeps its own β, as `prediction.ServiceFactor.coefficients`.

    The error of β has the covariance `error` ⊗ (the scatter that it was fitted in).
    """

    terms: tuple[Curve | Lag | Frost, ...]
    mean: np.ndarray  # (P,), of φ in training
    covariance: np.ndarray  # (P, P), likewise
    error: np.ndarray  # (P, P)

    @cached_property
    def spans(self) -> list[slice]:
        """Each term's columns."""
        ends = np.cumsum([0, *(term.width for term in self.terms)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def membership(self) -> np.ndarray:
        """1 where a column belongs to a term: shape (C, P)."""
        return np.repeat(np.eye(len(self.terms)), [term.width for term in self.terms], axis=1)

    @cached_property
    def frost_columns(self) -> np.ndarray:
        """1 for the columns of the frost term: shape (P,)."""
        return np.asarray(np.array([isinstance(term, Frost) for term in self.terms], dtype=float) @ self.membership)

    @cached_property
    def of_temperature(self) -> np.ndarray:
        """Which terms rest on the temperature: shape (C,)."""
        return np.array([not isinstance(each, Curve) or each.name == TEMPERATURE for each in self.terms], dtype=bool)

    @property
    def curves(self) -> dict[int, Curve]:
        """By their number among the terms."""
        return {number: term for number, term in enumerate(self.terms) if isinstance(term, Curve)}

    def setting(self, conditions: Conditions, count: int) -> Setting:
        """Where these conditions of `count` measurements stand in the law."""
        phi, overshoot = np.zeros((2, count, self.mean.size))
        missing, outside = np.zeros((2, count, len(self.terms)), dtype=bool)
        for number, (term, span) in enumerate(zip(self.terms, self.spans, strict=True)):
            columns = term.columns(conditions, count)
            missing[:, number] = np.isnan(columns).any(axis=1)
            phi[:, span] = np.where(missing[:, number, None], self.mean[span], columns)
        for number, curve in self.curves.items():
            values = values_of(conditions, curve.name, count)
            nearest = curve.nearest_seen(values)
            outside[:, number] = beyond = np.abs(values - nearest) > 0
            if beyond.any():
                overshoot[beyond, self.spans[number]] = curve.at(values[beyond]) - curve.at(nearest[beyond])
        return Setting(phi, overshoot, missing, outside, is_frosty(conditions, count))

    def effects(self, distance: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """What each term adds over a `distance` (n, P) in φ, for `coefficients` (P, ...): shape (n, C, ...)."""
        flat = coefficients.reshape(len(coefficients), math.prod(coefficients.shape[1:]))
        by_term = (distance[:, None] * self.membership) @ flat
        return np.asarray(by_term.reshape(*by_term.shape[:2], *coefficients.shape[1:]))

    def leverage(self, distance: np.ndarray) -> np.ndarray:
        """The variance of the law's error over a `distance` (n, P), in units of the scatter: shape (n,)."""
        return np.asarray(((distance @ self.error) * distance).sum(axis=1))
