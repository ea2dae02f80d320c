"""What one factor of a member should show under given conditions, and how sure that is.

For member j, with the law's effects e_c = (φ − φ̄_j)_cᵀ β_c for each term c:

    x = a_j + Σ_c (1 + g_jc) e_c + scatter + noise,      g ~ N(0, GAIN_SD²)

So a member has its own level a, and feels each term a little more or less than the fleet does. Arrays have the shape
(n, G, d) for n measurements and G groups of d entries; matrices (n, G, d, d).
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.hierarchy import Level, Prediction
from fleetform._form.service.law import Law, Setting

GAIN_SD = 0.15  # nominally identical members feel the same cause alike to within 10 or 20%
EXTRAPOLATION_DOUBT = 0.5  # beyond the range that was seen, the law may be wrong by half of what it adds there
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

    level: Level
    centres: np.ndarray  # (K, G, d)
    weights: np.ndarray  # (K,)
    pivot: np.ndarray  # (P,)
    missing: np.ndarray  # (C,)
    level_doubt: np.ndarray  # (G, d, d): the covariance of the level's error, as a fraction of the scatter
    gains: np.ndarray  # (C, G, d)
    gain_sds: np.ndarray  # (C, G, d)


def footing(law: Law, factor: ServiceFactor, baseline: ServiceBaseline | None, number: int) -> Footing:
    """Of the factor with this `number`."""
    if baseline is None or factor.member is None:
        no_gains = np.zeros((len(law.terms), *factor.centres.shape[1:]))
        nothing_missing, no_doubt = np.zeros(len(law.terms)), np.zeros_like(factor.fleet.covariance)
        gain_sds = no_gains + (GAIN_SD if factor.member else 0.0)  # or else they are part of the fleet's scatter
        return Footing(
            factor.fleet, factor.centres, factor.weights, law.mean, nothing_missing, no_doubt, no_gains, gain_sds
        )
    own = baseline.factors[number]
    doubt = outer(own.count.astype(float) ** -0.5)
    return Footing(
        factor.member, own.level[None], np.ones(1), baseline.pivot, baseline.missing, doubt, own.gains, own.gain_sds
    )


def outer(vectors: np.ndarray) -> np.ndarray:
    """v vᵀ over the last axis: the covariance of an error that moves all entries together."""
    return np.asarray(vectors[..., :, None] * vectors[..., None, :])


def blind_scatter(law: Law, factor: ServiceFactor) -> np.ndarray:
    """The covariance that each term caused in training, which is the price of not knowing it: shape (C, G, d, d)."""
    blind = np.zeros((len(law.terms), *factor.fleet.covariance.shape))
    for number, span in enumerate(law.spans):
        coefficients = factor.coefficients[span]
        blind[number] = np.einsum("pgi,pq,qgj->gij", coefficients, law.covariance[span, span], coefficients)
    return blind


class Expectation(NamedTuple):
    prediction: Prediction
    effects: np.ndarray  # (n, C, G, d)
    own_doubt: np.ndarray  # (n, G, d, d): the part of its scale that sisters do not share, beyond scatter and gains
    unknown_weather: np.ndarray  # (n, G, d, d): the part that is there for want of a temperature


def expect(
    law: Law, factor: ServiceFactor, start: Footing, blind: np.ndarray, now: Setting, variance: np.ndarray
) -> Expectation:
    """For n measurements whose noise has this `variance`. `blind` is the factor's `blind_scatter`."""
    variance = np.where(np.isfinite(variance), variance, 0.0)
    distance = now.phi - start.pivot
    effects = law.effects(distance, factor.coefficients)
    means = start.centres + ((1 + start.gains) * effects).sum(axis=1)[:, None]

    missing = now.missing + start.missing
    unknown_weather = np.tensordot(missing * law.of_temperature, blind, 1)
    own_doubt = np.tensordot(missing * ~law.of_temperature, blind, 1)
    extrapolated = EXTRAPOLATION_DOUBT * np.tensordot(now.overshoot, factor.coefficients, 1)
    frozen = FROST_DOUBT * np.tensordot(now.phi * law.frost_columns, factor.coefficients, 1)
    law_doubt = law.leverage(distance)[:, None, None, None] * (factor.member or factor.fleet).scatter(variance)
    scatter = start.level.scatter(variance) * (1 + start.level_doubt)
    law_doubt += outer(extrapolated)
    scale = (
        scatter + outer(start.gain_sds * effects).sum(axis=1) + own_doubt + unknown_weather + law_doubt + outer(frozen)
    )
    # Sisters share the law's error at a temperature. A speed or a load may differ from one's turn to the next's.
    unshared = (now.outside & ~law.of_temperature).any(axis=1)[:, None, None, None]
    prediction = Prediction(means, start.weights, scale, start.level)
    return Expectation(prediction, effects, own_doubt + unshared * law_doubt, unknown_weather)
