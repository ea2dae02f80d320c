"""How one factor varies between members, with temperature and from one measurement to the next.

For measurement i of member m, at the scaled temperature t, with φ = (t, t²):

    x = μ_k + a_m + φᵀ law + b_m t + e_i + noise_i,      a ~ N(0, B),  b ~ N(0, S),  e ~ N(0, W)

Each covariance is block-diagonal over the factor's groups. Arrays have the shape (n, G, d) for n FRFs, G groups of
size d; matrices (..., G, d, d). docs/method.md derives the predictions.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.climate import Climate, Weather
from fleetform._form.tails import Tail


class Level(Struct, frozen=True, eq=False):
    """An FRF's scatter at one level is `covariance` + diag(`noise_gain` × its noise), estimated with `dof`."""

    covariance: np.ndarray  # (G, d, d)
    noise_gain: np.ndarray  # (G, d)
    dof: float
    tail: Tail

    def scatter(self, variance: np.ndarray) -> np.ndarray:
        return np.asarray(self.covariance + (self.noise_gain * variance)[..., None] * np.eye(variance.shape[-1]))


class Factor(Struct, frozen=True, eq=False):
    centres: np.ndarray  # (K, G, d): μ
    weights: np.ndarray  # (K,)
    law: np.ndarray  # (2, G, d)
    slopes: np.ndarray  # (G, d, d): S
    fleet: Level  # B + W
    member: Level | None  # W, if any member was measured often enough


class History(NamedTuple):
    """Sufficient statistics of members' healthy FRFs, with the law taken out. Each has a first axis over members."""

    frfs: np.ndarray
    phi: np.ndarray  # mean
    spread: np.ndarray  # Σ (t − t̄)²
    unknown: np.ndarray  # whether it has no temperatures
    offset: np.ndarray  # mean of x
    trend: np.ndarray  # Σ (t − t̄) x
    variance: np.ndarray  # mean of the noise variance


class Prediction(NamedTuple):
    """A mixture of Student-t distributions that share a scale matrix."""

    means: np.ndarray  # (n, K, G, d)
    weights: np.ndarray  # (K,)
    scale: np.ndarray  # (n, G, d, d)
    level: Level


class Anchor(NamedTuple):
    """The part of n predictions that does not depend on the new FRFs. Each array has a first axis of n, or of 1."""

    level: Level
    weights: np.ndarray  # (K,), with no such axis
    centres: np.ndarray  # (K, G, d), less the law
    pivot: np.ndarray  # (2,): the mean φ of the FRFs that it rests on
    slope: np.ndarray  # (G, d): the member's own, beyond the law
    doubt: np.ndarray  # (G, d, d): of the centre
    slope_doubt: np.ndarray  # (G, d, d)
    unknown: np.ndarray  # 1 if those FRFs had no temperatures


def anchor(factor: Factor, climate: Climate | None, own: History | None) -> Anchor:
    """Given each FRF's member's history, or, without, for a newcomer to the fleet."""
    if own is None or factor.member is None:
        pivot, slopes = (climate.phi_mean if climate else np.zeros(2))[None], factor.slopes[None]
        no_slope, no_doubt = np.zeros_like(factor.law[:1]), np.zeros_like(slopes)
        centres = factor.centres[None]
        return Anchor(factor.fleet, factor.weights, centres, pivot, no_slope, no_doubt, slopes, np.zeros(1))
    past = factor.member.scatter(own.variance)
    gain = factor.slopes @ _inverse(_each(own.spread) * factor.slopes + past)
    slope = (gain @ own.trend[..., None])[..., 0]
    return Anchor(
        factor.member, np.ones(1), own.offset[:, None], own.phi, slope, past / _each(own.frfs), gain @ past, own.unknown
    )


def weather_scatter(factor: Factor, climate: Climate) -> np.ndarray:
    """The covariance that the training temperatures cause: shape (G, d, d)."""
    return np.asarray(np.einsum("agi,ab,bgj->gij", factor.law, climate.phi_covariance, factor.law))


def predict(factor: Factor, climate: Climate | None, held: Anchor, now: Weather, variance: np.ndarray) -> Prediction:
    """What n FRFs with this noise should show."""
    variance = np.where(np.isfinite(variance), variance, 0.0)
    distance, unknown = now.phi - held.pivot, now.unknown.astype(float) + held.unknown
    trend = (now.phi @ factor.law.reshape(2, -1)).reshape(variance.shape) + held.slope * distance[:, 0, None, None]
    scale = held.level.scatter(variance) + held.doubt + _each(distance[:, 0] ** 2) * held.slope_doubt
    if climate is not None:
        leverage = ((distance @ climate.law_error) * distance).sum(axis=1) + (2 * now.beyond) ** 2
        scale += _each(leverage) * (factor.member or factor.fleet).scatter(variance)
        if now.beyond.any():  # out there the law may be wrong by half its slope
            doubt = now.beyond[:, None, None] * (factor.law[0] + 2 * now.phi[:, 0, None, None] * factor.law[1]) / 2
            scale += doubt[..., None] * doubt[..., None, :]
        if unknown.any():
            scale += _each(unknown) * weather_scatter(factor, climate)
    return Prediction(held.centres + trend[:, None], held.weights, scale, held.level)


def _each(values: np.ndarray) -> np.ndarray:
    return values[:, None, None, None]


def _inverse(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices))
