"""What one factor of a member should show under given conditions, and how sure that is.

For member j, with the law's effects e_c = (φ − φ̄_j)_cᵀ β_c for each term c:

    x = a_j + Σ_c (1 + g_jc) e_c + scatter + noise,      g ~ N(0, GAIN_SD²)

So a member has its own level a, and feels each term a little more or less than the fleet does. Arrays have the shape
(n, G, d) for n measurements and G groups of d entries; matrices (n, G, d, d). The law has C terms in P columns, and
the fleet has K components. For the frequencies, G is 1 and d is the number of modes.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.hierarchy import EXTRAPOLATION_DOUBT, Level, Prediction, for_each_matrix, outer
from fleetform._form.service.law import Law, Setting

GAIN_SD = 0.15  # nominally identical members feel the same cause alike to within 10 or 20%
FROST_DOUBT = 0.5  # frost acts by how long and how wet it was too, so its learnt effect is as unsure as that


class ServiceFactor(Struct, frozen=True, eq=False):
    coefficients: np.ndarray  # (P, G, d): β
    centres: np.ndarray  # (K, G, d): of the mixture's components, at the training mean of φ
    weights: np.ndarray  # (K,)
    fleet: Level  # the scatter about a component's centre
    member: Level | None  # the scatter about a member's own level, if any member was measured often enough


class OwnFactor(Struct, frozen=True, eq=False):
    """One member's part in one factor."""

    level: np.ndarray  # (G, d): a
    count: np.ndarray  # (G, d): the independent measurements that it rests on
    gains: np.ndarray  # (C, G, d): g
    gain_sds: np.ndarray  # (C, G, d)


class ServiceBaseline(Struct, frozen=True, eq=False):
    frfs: int
    pivot: np.ndarray  # (P,): φ̄
    missing: np.ndarray  # (C,): the share of its measurements that lacked each term
    factors: tuple[OwnFactor, ...]


class Footing(NamedTuple):
    """What a prediction starts from: a member's baseline, or the fleet for a newcomer."""

    level: Level  # the scatter and the tail to judge by
    centres: np.ndarray  # (K, G, d): the member's a, or the centres of the fleet's components
    weights: np.ndarray  # (K,)
    pivot: np.ndarray  # (P,): φ̄, at which the centres hold
    missing: np.ndarray  # (C,): the share of the baseline's measurements that lacked each term
    level_doubt: np.ndarray  # (G, d, d): the covariance of the error of a, as a fraction of the scatter: 1 / count
    gains: np.ndarray  # (C, G, d)
    gain_sds: np.ndarray  # (C, G, d)


def footing(law: Law, factor: ServiceFactor, baseline: ServiceBaseline | None, number: int) -> Footing:
    """Of the factor with this `number`."""
    if baseline is None or factor.member is None:
        return _footing_of_newcomer(law, factor)
    own = baseline.factors[number]
    return Footing(
        level=factor.member,
        centres=own.level[None],
        weights=np.ones(1),
        pivot=baseline.pivot,
        missing=baseline.missing,
        level_doubt=outer(own.count.astype(float) ** -0.5),
        gains=own.gains,
        gain_sds=own.gain_sds,
    )


def _footing_of_newcomer(law: Law, factor: ServiceFactor) -> Footing:
    """In a form without a member level, the spread of the gains is part of the fleet's scatter already."""
    by_term = (len(law.terms), *factor.centres.shape[1:])
    return Footing(
        level=factor.fleet,
        centres=factor.centres,
        weights=factor.weights,
        pivot=law.mean,
        missing=np.zeros(len(law.terms)),
        level_doubt=np.zeros_like(factor.fleet.covariance),
        gains=np.zeros(by_term),
        gain_sds=np.full(by_term, GAIN_SD if factor.member else 0.0),
    )


def blind_scatter(law: Law, factor: ServiceFactor) -> np.ndarray:
    """The covariance that each term caused in training, which is the price of not knowing it: shape (C, G, d, d)."""
    blind = np.zeros((len(law.terms), *factor.fleet.covariance.shape))
    for number, span in enumerate(law.spans):
        coefficients = factor.coefficients[span]
        blind[number] = np.einsum("pgi,pq,qgj->gij", coefficients, law.covariance[span, span], coefficients)
    return blind


class Expectation(NamedTuple):
    """A prediction, and the parts of it that `sisters.readings` needs, to work out what sisters do not share."""

    prediction: Prediction
    effects: np.ndarray  # (n, C, G, d)
    own_doubt: np.ndarray  # (n, G, d, d): the part of its scale that sisters do not share, beyond scatter and gains
    unknown_weather: np.ndarray  # (n, G, d, d): the part that is there for want of a temperature


def expect(
    law: Law, factor: ServiceFactor, start: Footing, blind: np.ndarray, now: Setting, variance: np.ndarray
) -> Expectation:
    """For n measurements whose noise has this `variance`. `blind` is the factor's `blind_scatter`.

    mean  = a + Σ_c (1 + g_c) e_c
    scale = (scatter and noise) × (1 + 1 / count)      the second term is the doubt of the level a
          + Σ_c outer(sd of g_c × e_c)                 the doubt of the gains
          + Σ_c missing_c × blind_c                    for terms whose conditions were not measured
          + the doubt of the law
          + outer(FROST_DOUBT × the effect of frost)

    In frost, `Assessment.scale` widens that of the frequencies once more, by a term that depends on the error.
    """
    variance = np.where(np.isfinite(variance), variance, 0.0)  # `evidence` leaves those entries out
    distance = now.phi - start.pivot
    effects = law.effects(distance, factor.coefficients)
    means = start.centres + ((1 + start.gains) * effects).sum(axis=1)[:, None]

    scatter_and_level = start.level.scatter(variance) * (1 + start.level_doubt)
    of_gains = outer(start.gain_sds * effects).sum(axis=1)
    missing = now.missing + start.missing  # (n, C): in this measurement, and in the baseline
    unknown_weather = _weighted_sum(missing * law.of_temperature, blind)
    unknown_others = _weighted_sum(missing * ~law.of_temperature, blind)
    of_law = _doubt_of_law(law, factor, now, distance, variance)
    scale = scatter_and_level + of_gains + unknown_others + unknown_weather + of_law
    if (frost_phi := now.phi * law.frost_columns).any():
        scale += outer(FROST_DOUBT * _weighted_sum(frost_phi, factor.coefficients))

    # Sisters share the law's error at a temperature. A speed or a load may differ from one's turn to the next's.
    unshared = for_each_matrix((now.outside & ~law.of_temperature).any(axis=1))
    prediction = Prediction(means, start.weights, scale, start.level)
    return Expectation(prediction, effects, unknown_others + unshared * of_law, unknown_weather)


def _doubt_of_law(
    law: Law, factor: ServiceFactor, now: Setting, distance: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """From the error of its fit, and from going beyond the conditions that were seen: shape (n, G, d, d)."""
    doubt = for_each_matrix(law.leverage(distance)) * (factor.member or factor.fleet).scatter(variance)
    if now.overshoot.any():
        doubt += outer(EXTRAPOLATION_DOUBT * _weighted_sum(now.overshoot, factor.coefficients))
    return np.asarray(doubt)


def _weighted_sum(weights: np.ndarray, arrays: np.ndarray) -> np.ndarray:
    """Σ_p weights[n, p] arrays[p, ...]: shape (n, ...). For one measurement, `np.tensordot` is much slower."""
    flat = arrays.reshape(len(arrays), math.prod(arrays.shape[1:]))
    return np.asarray((weights @ flat).reshape(len(weights), *arrays.shape[1:]))
