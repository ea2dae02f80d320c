"""Choosing the terms of the law from the conditions that were seen, and how large each may be."""

from collections.abc import Sequence

import numpy as np

from fleetform._form.climate import MARGIN_C
from fleetform._form.service.exposure import LAGGED
from fleetform._form.service.law import SCALE_C, Conditions, Curve, Frost, Lag, Law, frost_depths, values_of
from fleetform._signals.conditions import TEMPERATURE

_LEAST_VALUES = 8  # of a condition, to fit a slope and a curvature
_AMPLE_VALUES = 100  # so many are worth a term, even among a long history that lacks the condition
_SEASONS_SD_C = 7.0  # a thermometer may be lost for longer than the history has lasted
_KNOT_STEP_C = 5.0  # between the hinges of temperature, one of which so lies at 0 °C
_MARGIN = 0.05  # of its range: so far outside, any other condition still counts as seen
_LEAST_RANGE = 0.01  # of its size, for one that has hardly varied
_KNOTS = np.linspace(-1, 1, 8)[1:-1]  # six hinges, evenly across its range

# Prior standard deviations of the coefficients, in units of the scatter. A slope may be anything. Temperature bends
# the law gently, except in frost; another condition may act by its square, as rotor speed does.
_SLOPE_SD = 100.0
_TEMPERATURE_BEND_SD = 0.5
_BEND_SD = 2.0
_LAG_SD = 5.0
_FROST_SD = 20.0


def choose_law(conditions: Conditions, count: int, wanted: Sequence[str], in_time: bool) -> tuple[Law, list[str]]:
    """A law that is not fitted yet, for the temperature and the `wanted` conditions, and notes on any left out."""
    terms: list[Curve | Lag | Frost] = []
    notes = []
    for name in dict.fromkeys([TEMPERATURE, *wanted]):
        values = values_of(conditions, name, count)
        seen = values[~np.isnan(values)]
        if not _is_enough(seen.size, count):
            if seen.size or name in wanted:
                notes.append(
                    f"{name} is not used: {seen.size} of {count} measurements have it, and half of them "
                    f"({_LEAST_VALUES} at least) or {_AMPLE_VALUES} are needed"
                )
        elif name == TEMPERATURE:
            terms += _temperature_terms(seen, conditions, count)
        else:
            terms.append(_curve(name, seen))
    columns = [term.columns(conditions, count) for term in terms]
    phi = np.hstack([np.zeros((count, 0)), *columns])
    mean = np.nanmean(phi, axis=0)
    centred = np.nan_to_num(phi - mean)
    covariance = centred.T @ centred / np.count_nonzero(~np.isnan(phi), axis=0)
    if in_time and terms and isinstance(terms[0], Curve) and terms[0].name == TEMPERATURE:
        covariance[0, 0] = max(covariance[0, 0], (_SEASONS_SD_C / SCALE_C) ** 2)
    return Law(tuple(terms), mean, covariance, np.zeros_like(covariance)), notes


def _is_enough(seen: int, count: int) -> bool:
    return seen >= max(_LEAST_VALUES, min(count / 2, _AMPLE_VALUES))


def _temperature_terms(seen_c: np.ndarray, conditions: Conditions, count: int) -> list[Curve | Lag | Frost]:
    low_c, high_c, centre_c = float(seen_c.min()), float(seen_c.max()), float(seen_c.mean())
    knots_c = _KNOT_STEP_C * np.arange(np.ceil(low_c / _KNOT_STEP_C), np.floor(high_c / _KNOT_STEP_C) + 1)
    terms: list[Curve | Lag | Frost] = [
        Curve(TEMPERATURE, low_c, high_c, MARGIN_C, centre_c, SCALE_C, (knots_c - centre_c) / SCALE_C)
    ]
    if _is_enough(int((~np.isnan(values_of(conditions, LAGGED[0], count))).sum()), count):
        terms.append(Lag())
    if (deepest := np.nanmax(frost_depths(conditions, count), axis=0)).any():
        terms.append(Frost(deepest))
    return terms


def _curve(name: str, seen: np.ndarray) -> Curve:
    low, high = float(seen.min()), float(seen.max())
    extent = max(high - low, _LEAST_RANGE * abs(high), 1e-9)
    return Curve(name, low, high, _MARGIN * extent, (low + high) / 2, extent / 2, _KNOTS)


def prior_sds(law: Law) -> np.ndarray:
    """For each column of the law: shape (P,)."""
    sds: list[float] = []
    for term in law.terms:
        if not isinstance(term, Curve):
            sds += [_LAG_SD if isinstance(term, Lag) else _FROST_SD] * term.width
        elif term.name == TEMPERATURE:
            sds += [_SLOPE_SD] + [_TEMPERATURE_BEND_SD] * (term.width - 1)
        else:
            sds += [_SLOPE_SD] * 2 + [_BEND_SD] * term.knots.size
    return np.array(sds)
