"""How one factor varies between members, with temperature and from one measurement to the next.

This is the model of a form of separate tests. A form in service shares its `Level` and `Prediction`, and has its own
model in `service.prediction`.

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

EXTRAPOLATION_DOUBT = 0.5  # beyond the range that was seen, the law may be wrong by half of what it adds there
SCATTERS_PER_T_BEYOND = 2.0  # and it may bend there by one more scatter for each 10 °C, which is half a unit of t


class Level(Struct, frozen=True, eq=False):
    """How healthy measurements vary at one tier of the hierarchy: within a member, across the fleet or between sisters.

    `fleetform_server._training.covariances.split_level` makes one, and `_training.tails` then fits its tail.
    """

    covariance: np.ndarray  # (G, d, d): of the scatter that the measurements' own noise does not explain
    noise_gain: np.ndarray  # (G, d): how much of a measurement's stated variance is added to that
    dof: float  # of the Student-t that a new measurement follows
    tail: Tail  # how rare each deviance is

    def scatter(self, variance: np.ndarray) -> np.ndarray:
        """Where a measurement's own noise enters its prediction: variances (..., G, d) to matrices (..., G, d, d).

        scatter = covariance + diag(noise_gain × variance)

        The gain is about 1, and less where training showed less scatter than the stated noise would cause.
        """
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
        return _anchor_of_newcomer(factor, climate)
    return _anchor_of_member(factor.member, factor.slopes, own)


def _anchor_of_newcomer(factor: Factor, climate: Climate | None) -> Anchor:
    """Its level is part of the fleet's scatter, and its slope is as unsure as the members' slopes differ."""
    return Anchor(
        level=factor.fleet,
        weights=factor.weights,
        centres=factor.centres[None],
        pivot=(climate.phi_mean if climate else np.zeros(2))[None],
        slope=np.zeros((1, *factor.law.shape[1:])),
        doubt=np.zeros((1, *factor.slopes.shape)),
        slope_doubt=factor.slopes[None],
        unknown=np.zeros(1),
    )


def _anchor_of_member(level: Level, slopes: np.ndarray, own: History) -> Anchor:
    """The posterior of its level a and its slope b, from n FRFs that scatter by V = W + their noise.

    a ~ N(x̄, V / n),      b ~ N(R trend, R V),      R = S (spread S + V)⁻¹

    S is the covariance of the members' `slopes`. The offset x̄, the trend and the spread are those of its `History`.
    """
    past_scatter = level.scatter(own.variance)
    slope_per_trend = slopes @ _inverse(for_each_matrix(own.spread) * slopes + past_scatter)
    return Anchor(
        level=level,
        weights=np.ones(1),
        centres=own.offset[:, None],
        pivot=own.phi,
        slope=(slope_per_trend @ own.trend[..., None])[..., 0],
        doubt=past_scatter / for_each_matrix(own.frfs),
        slope_doubt=slope_per_trend @ past_scatter,
        unknown=own.unknown,
    )


def weather_scatter(factor: Factor, climate: Climate) -> np.ndarray:
    """The covariance that the training temperatures cause: shape (G, d, d)."""
    return np.asarray(np.einsum("agi,ab,bgj->gij", factor.law, climate.phi_covariance, factor.law))


def predict(factor: Factor, climate: Climate | None, held: Anchor, now: Weather, variance: np.ndarray) -> Prediction:
    """What n FRFs should show, whose noise has this `variance`.

    mean  = centre + φᵀ law + b (t − t̄)
    scale = scatter and noise + the centre's doubt + the slope's doubt (t − t̄)² + the law's doubt
    """
    variance = np.where(np.isfinite(variance), variance, 0.0)  # `evidence` leaves those entries out
    t_from_pivot = now.phi[:, 0] - held.pivot[:, 0]
    by_law = (now.phi @ factor.law.reshape(2, -1)).reshape(variance.shape)
    trend = by_law + held.slope * t_from_pivot[:, None, None]
    scale = held.level.scatter(variance) + held.doubt + for_each_matrix(t_from_pivot**2) * held.slope_doubt
    if climate is not None:
        scale += _doubt_of_law(factor, climate, held, now, variance)
    return Prediction(held.centres + trend[:, None], held.weights, scale, held.level)


def _doubt_of_law(factor: Factor, climate: Climate, held: Anchor, now: Weather, variance: np.ndarray) -> np.ndarray:
    """From the error of its fit, from going beyond the trained range, and from a lack of temperatures: (n, G, d, d)."""
    distance = now.phi - held.pivot
    leverage = ((distance @ climate.law_error) * distance).sum(axis=1) + (SCATTERS_PER_T_BEYOND * now.beyond) ** 2
    doubt = for_each_matrix(leverage) * (factor.member or factor.fleet).scatter(variance)
    if now.beyond.any():
        linear, quadratic = factor.law
        slope_here = linear + 2 * now.phi[:, 0, None, None] * quadratic
        doubt += outer(EXTRAPOLATION_DOUBT * now.beyond[:, None, None] * slope_here)
    unknown = now.unknown.astype(float) + held.unknown  # this FRF's temperature, and its baseline's
    if unknown.any():
        doubt += for_each_matrix(unknown) * weather_scatter(factor, climate)
    return np.asarray(doubt)


def outer(vectors: np.ndarray) -> np.ndarray:
    """v vᵀ over the last axis: the covariance of an error that moves all entries together."""
    return np.asarray(vectors[..., :, None] * vectors[..., None, :])


def for_each_matrix(values: np.ndarray) -> np.ndarray:
    """One number for each measurement (n,), made ready to multiply its matrices (n, G, d, d)."""
    return values[:, None, None, None]


def _inverse(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices))
