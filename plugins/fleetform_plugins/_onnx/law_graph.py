"""The law's basis φ in a graph, as `Law.setting` makes it for one measurement.

Runtimes differ in what Min and Max make of NaN, so an unknown condition becomes 0 at once, and a flag goes with it.
"""

from typing import NamedTuple

import numpy as np

from fleetform._form.service.exposure import FROST_C, LAGGED, THAW, THAWED_DEGREE_HOURS
from fleetform._form.service.law import FARTHEST, FREEZING_WIDTH_C, FROST_LAGS, SCALE_C, Curve, Frost, Lag, Law
from fleetform._signals.conditions import TEMPERATURE
from fleetform_plugins._onnx.builder import Graph, Tensor


def condition_names(law: Law) -> list[str]:
    """The entries of the input `conditions`. The weather is always there, since frost counts even without a law."""
    return list(dict.fromkeys([TEMPERATURE, *LAGGED, THAW, *(curve.name for curve in law.curves.values())]))


class ConditionsInput:
    def __init__(self, graph: Graph, law: Law) -> None:
        self.graph, self._names = graph, condition_names(law)
        given = graph.input("conditions", (len(self._names),))
        self._unknown = given.apply("IsNaN")
        self._values = self._unknown.apply("Where", 0.0, given)

    def values(self, *names: str) -> Tensor:
        return self._chosen(self._values, names)

    def unknown(self, *names: str) -> Tensor:
        """A boolean for each."""
        return self._chosen(self._unknown, names)

    def _chosen(self, vector: Tensor, names: tuple[str, ...]) -> Tensor:
        return vector.apply("Gather", self.graph.constant([self._names.index(name) for name in names], np.int64))


class Basis(NamedTuple):
    """Of a law, or of one of its terms."""

    phi: Tensor  # (P,); the training mean where a term is missing
    overshoot: Tensor  # (P,): φ less its value at the nearest conditions that were seen
    missing: Tensor  # (C,): 1 for a term that lacks a condition


def basis_of(law: Law, conditions: ConditionsInput) -> Basis:
    """The law has at least one term."""
    terms = [_term_basis(term, law.mean[span], conditions) for term, span in zip(law.terms, law.spans, strict=True)]
    return Basis(*(conditions.graph.op("Concat", *parts, axis=0) for parts in zip(*terms, strict=True)))


def frosty(conditions: ConditionsInput) -> Tensor:
    """1 or 0, as `is_frosty`."""
    freezing = conditions.values(TEMPERATURE).apply("LessOrEqual", FROST_C)
    thawing = conditions.values(THAW).apply("Less", THAWED_DEGREE_HOURS)
    freezing, thawing = (
        each.apply("And", conditions.unknown(name).apply("Not"))
        for each, name in ((freezing, TEMPERATURE), (thawing, THAW))
    )
    return freezing.apply("Or", thawing).double()


def _term_basis(term: Curve | Lag | Frost, mean: np.ndarray, conditions: ConditionsInput) -> Basis:
    if isinstance(term, Curve):
        value, needs = conditions.values(term.name), [term.name]
        lowest, highest = term.nearest_seen(np.array([-np.inf, np.inf]))
        columns, nearest = _curve_at(term, value), _curve_at(term, value.clip(lowest, highest))
    elif isinstance(term, Lag):
        needs = [TEMPERATURE, *LAGGED]
        columns = nearest = (conditions.values(*LAGGED) - conditions.values(TEMPERATURE)) / SCALE_C
    else:
        needs = [TEMPERATURE]
        columns = nearest = _frost_depths(conditions).apply("Min", term.deepest)
    missing = conditions.unknown(*needs).double().sum().reshape(1).apply("Greater", 0.0)
    return Basis(
        missing.apply("Where", mean, columns), missing.apply("Where", 0.0, columns - nearest), missing.double()
    )


def _curve_at(curve: Curve, value: Tensor) -> Tensor:
    x = ((value - curve.centre) / curve.scale).clip(-FARTHEST, FARTHEST)
    hinges = [((x - curve.knots) * np.copysign(1, curve.knots)).apply("Max", 0.0)] if curve.knots.size else []
    return x.apply("Concat", x.squared(), *hinges, axis=0)


def _frost_depths(conditions: ConditionsInput) -> Tensor:
    now_c = conditions.values(TEMPERATURE)
    lagged_c = conditions.unknown(*FROST_LAGS).apply("Where", now_c, conditions.values(*FROST_LAGS))
    below_c = (now_c.apply("Concat", lagged_c, axis=0) - FROST_C).apply("Neg").apply("Max", 0.0)
    skin_frozen = (below_c.take(1, 0) / FREEZING_WIDTH_C).apply("Min", 1.0)
    return (below_c / SCALE_C).apply("Concat", skin_frozen, axis=0)
