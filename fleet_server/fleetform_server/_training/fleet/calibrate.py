"""Deviances of FRFs under fits that did not see them, and the tails that those give."""

import math

import numpy as np
from msgspec.structs import replace
from scipy import special

from fleetform._form.climate import Climate, weather
from fleetform._form.evidence import evidence
from fleetform._form.hierarchy import Factor, History, anchor, predict
from fleetform._form.tails import Tail
from fleetform._modes.features import FACTORS, Estimate
from fleetform_server._training.fleet.data import Data
from fleetform_server._training.fleet.levels import Design, fit_hierarchy, summarise

_FRF_FOLDS = 5
_MEMBER_FOLDS = (64, 5)  # one member at a time up to the first number, then the second number of folds
_EACH_AS_NEWCOMER = 5
_BATCH_ENTRIES = 2**21


def as_known_members(data: Data, design: Design, typical: np.ndarray) -> np.ndarray:
    """Shape (FRFs, factors); NaN for a member's only FRF. Folds are runs of a member's FRFs, as the future is."""
    counts = np.repeat(data.counts, data.counts)
    position = np.arange(counts.size) - np.repeat(data.starts, data.counts)
    folds = np.where(counts > 1, (position * _FRF_FOLDS // counts + data.unit) % _FRF_FOLDS, -1)
    deviances = np.full((counts.size, len(FACTORS)), np.nan)
    for fold in np.unique(folds[folds >= 0]):
        seen, unseen = data.only(folds != fold), data.only(folds == fold)
        climate, factors = fit_hierarchy(seen, design, typical)
        then, rows = weather(climate, seen.temperature_c), np.searchsorted(seen.unit[seen.starts], unseen.unit)
        for n, factor in enumerate(factors):
            own, _ = summarise(seen.estimates[n], factor.law, then, seen.starts)
            deviances[folds == fold, n] = _deviances(factor, climate, unseen, n, (own, rows))
    return deviances


def as_newcomers(data: Data, design: Design, typical: np.ndarray) -> np.ndarray:
    """Shape (FRFs, factors), for a few FRFs of each typical unit; NaN for the rest."""
    counts = np.repeat(data.counts, data.counts)
    position = np.arange(counts.size) - np.repeat(data.starts, data.counts)
    tried = typical[data.unit] & (position % -(-counts // _EACH_AS_NEWCOMER) == 0)
    folds = np.arange(typical.size) % (typical.size if typical.size <= _MEMBER_FOLDS[0] else _MEMBER_FOLDS[1])
    deviances = np.full((counts.size, len(FACTORS)), np.nan)
    for fold in np.unique(folds[data.unit[tried]]):
        rows = tried & (folds[data.unit] == fold)
        # Where members repeat, the law and W hardly depend on one member, so it need only leave the fleet level.
        seen = data if design.repeats else data.only(folds[data.unit] != fold)
        climate, factors = fit_hierarchy(seen, design, typical & (folds != fold))
        for n, factor in enumerate(factors):
            deviances[rows, n] = _deviances(factor, climate, data.only(rows), n, None)
    return deviances


def _deviances(
    factor: Factor, climate: Climate | None, data: Data, number: int, own: tuple[History, np.ndarray] | None
) -> np.ndarray:
    batch, found = max(1, _BATCH_ENTRIES // factor.slopes.size), []
    for rows in (slice(start, start + batch) for start in range(0, data.unit.size, batch)):
        estimate = Estimate(*(each[rows].astype(float) for each in data.estimates[number]))
        history = History(*(each[own[1][rows]] for each in own[0])) if own else None
        held, now = anchor(factor, climate, history), weather(climate, data.temperature_c[rows])
        result = evidence(predict(factor, climate, held, now, estimate.variance), estimate)
        found.append(result.excess / result.per_unit)
    return np.concatenate(found)


def fit_tail(deviances: np.ndarray, independent: int, shape: tuple[int, ...], top: float = 1.0) -> Tail:
    """A line through the upper part of the normal plot of the cube roots, drawn towards theory where data is scarce.

    Theory is exact for a factor of one group, if it is Gaussian. Groups are correlated in ways that the form does
    not model, so a factor of many starts from the widest case: that they all move as one.
    """
    roots = np.sort(np.cbrt(np.maximum(deviances[~np.isnan(deviances)], 0)))
    single, size = shape[0] == 1, shape[0] * shape[1]
    prior = Tail.chi_square(size if single else 1)
    chances = (np.arange(roots.size) + 0.625) / (roots.size + 0.25)
    used = (chances >= (np.clip(1 - 150 / roots.size, 0.4, 0.9) if top == 1 else 0.4)) & (chances <= top)
    if used.sum() < 2:
        return Tail(prior.centre, prior.spread, prior.dof if single else 3.0, size)
    normal = special.ndtri(chances[used])
    middle, height = float(normal.mean()), float(roots[used].mean())
    spread = max(float(np.polyfit(normal, roots[used], 1)[0]), Tail.chi_square(size).spread * height / 4, 1e-3)
    if single:
        expected = prior.centre + prior.spread * middle
        spread = prior.spread * math.exp(
            _if_real(math.log(spread / prior.spread), 1.1 / math.sqrt(used.mean() * independent))
        )
        height = expected + _if_real(height - expected, prior.spread * math.sqrt((1 + middle**2 / 2) / independent))
        return Tail(height - spread * middle, spread, prior.dof, size)
    trust, centre = independent / (independent + 3), height - spread * middle
    return Tail(
        centre + (1 - trust) * max(1 - centre, 0), spread**trust * prior.spread ** (1 - trust), 2.0 + independent, size
    )


def _if_real(departure: float, error: float) -> float:
    """A departure from theory, kept in so far as it stands out from its standard error."""
    return departure**3 / (departure**2 + (2.5 * error) ** 2)


def outlier_tail(deviances: np.ndarray, independent: int, shape: tuple[int, ...]) -> Tail:
    """Fitted without the top of the plot, so that outliers cannot hide each other, and widened for the skew there."""
    tail = fit_tail(deviances, independent, shape, top=0.85)
    return tail if shape[0] == 1 else replace(tail, spread=1.5 * tail.spread)
