"""Judging a member against its sisters, who feel the same sun, moisture and ice.

Each member tells the others its `Readings`: how far its frequencies are from its own prediction, and the covariance
`own` of the part that no sister shares, which holds the measurement's noise. `differences` then says how surprising it
is that two members have changed differently, and `blame` decides whose doing that is.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.evidence import frequency_surprises
from fleetform._form.hierarchy import outer
from fleetform._form.service.assessment import Assessment
from fleetform._form.service.frost import HEAVIEST_ICE, mean_over_modes, possible_ice
from fleetform._form.service.law import values_of
from fleetform._form.service.model import Kinship, ServiceModel
from fleetform._form.service.prediction import GAIN_SD
from fleetform._modes.factors import FREQUENCY
from fleetform._signals.conditions import TEMPERATURE
from fleetform._units import DAY_S, HOUR_S

_UNEVEN = 0.2  # of a shared change: the difference of two gains that each scatter by 15%
_UNEVEN_IN_FROST = 0.6  # ice grows unevenly, and one blade may keep it while its sisters shed theirs
_SWING_FADES_S = 36 * HOUR_S  # ice that does not melt evaporates over days
_WEATHER_CHANGES_S = 6 * HOUR_S  # the time constant of what sisters share
_DAILY_SHARE = 0.1  # of the temperature's variance changes within hours; the rest is weather and season
_MOST_STEPS_OLD = 1.5  # a sister that has missed a measurement is not heard
_LONGEST_STEP_S = DAY_S  # a longer one was a gap
_DELIVERY_S = 60.0  # that her reading may take to arrive
_BLURRED = 6.0  # times the member's variance; against such a sister its test would be half as sharp


class Aftermath(Struct, frozen=True):
    """What one reading leaves for the member's next. With none before it, the member may be carrying any ice."""

    swing: tuple[float, ...] = ()
    ice: float = HEAVIEST_ICE
    fall: float = 0.0


class Readings(NamedTuple):
    """What n measurements of M modes tell sisters. Changes are in log frequency."""

    time_s: np.ndarray  # (n,)
    step_s: np.ndarray  # (n,): since the member's measurement before
    change: np.ndarray  # (n, M); 0 for a mode that was not found
    present: np.ndarray  # (n, M)
    own: np.ndarray  # (n, M, M): the covariance of what no sister shares
    unknown_weather: np.ndarray  # (n, M, M): the covariance that is there for want of a temperature
    swing: np.ndarray  # (n, M): the largest recent change, fading
    ice: np.ndarray  # (n,): the most of the mean fall that can be ice

    def aftermath(self) -> Aftermath:
        fall = -mean_over_modes(self.change[-1:], self.present[-1:])
        return Aftermath(tuple(self.swing[-1].tolist()), float(self.ice[-1]), float(fall[0]))

    def only(self, rows: np.ndarray | slice) -> "Readings":
        return Readings(*(each[rows] for each in self))


def readings(
    model: ServiceModel,
    found: Assessment,
    time_s: np.ndarray,
    step_s: np.ndarray,
    before: Aftermath,
) -> Readings:
    """Of a member that has a baseline, and so one component. The frequencies are one group, so both axes go."""
    change, present = found.errors(FREQUENCY)[:, 0, 0], found.present(FREQUENCY)[:, 0]
    expected = found.expectations[FREQUENCY]
    sd = np.sqrt(expected.prediction.scale[:, 0].diagonal(axis1=1, axis2=2))
    fall, fall_sd = -mean_over_modes(change, present), mean_over_modes(sd, present)
    temperature_c = values_of(found.batch.conditions, TEMPERATURE, len(change))
    return Readings(
        time_s=time_s,
        step_s=step_s,
        change=change,
        present=present,
        own=_own_covariance(model, found),
        unknown_weather=expected.unknown_weather[:, 0],
        swing=_swings(change, step_s, before.swing),
        ice=possible_ice(fall, fall_sd, temperature_c, step_s, before.ice, before.fall),
    )


def _own_covariance(model: ServiceModel, found: Assessment) -> np.ndarray:
    """The part of the scale in `prediction.expect` that does not cancel against a sister's: shape (n, M, M).

    own = (apart and noise) × (1 + 1 / count) + together / count + its own part of the doubts of gains and conditions

    `together` is there since a baseline that was learnt on other days than a sister's holds other weather too.
    """
    variance = np.where(found.present(FREQUENCY), found.batch.estimates[FREQUENCY].variance, 0.0)
    kinship, start = _kinship(model), model.footings(found.batch.member)[FREQUENCY]
    expected = found.expectations[FREQUENCY]
    scatter = kinship.apart.scatter(variance) * (1 + start.level_doubt) + kinship.together * start.level_doubt
    gain_doubt = outer(_own_gain_sds(kinship, start.gain_sds) * expected.effects).sum(axis=1)
    return np.asarray((scatter + gain_doubt + expected.own_doubt)[:, 0])


def _own_gain_sds(kinship: Kinship, gain_sds: np.ndarray) -> np.ndarray:
    """The part of the gains' deviations (C, 1, M) that sisters do not share.

    The share (sd / GAIN_SD)² of a gain's variance is left from the prior, and is the member's own. The rest comes from
    the scatter, and is its own only as far as the scatter is: shared scatter misleads all sisters alike.
    """
    own, shared = kinship.apart.covariance[0].diagonal(), kinship.together.diagonal()
    from_prior = (gain_sds / GAIN_SD) ** 2
    return np.asarray(gain_sds * np.sqrt(from_prior + (1 - from_prior) * own / (own + shared)))


def _kinship(model: ServiceModel) -> Kinship:
    assert model.kinship, "a form that gives baselines has one"
    return model.kinship


def _swings(change: np.ndarray, step_s: np.ndarray, last: tuple[float, ...]) -> np.ndarray:
    """A peak-hold: each is the larger of the present change and the faded swing before it."""
    candidates = np.vstack([last if len(last) == change.shape[1] else np.zeros(change.shape[1]), change])
    sizes, fades = np.linalg.norm(candidates, axis=1).tolist(), np.exp(-step_s / _SWING_FADES_S).tolist()
    peak, left, peaks, lefts = 0, 1.0, [], []
    for row, fade in enumerate(fades, 1):
        peak, left = (row, 1.0) if sizes[row] >= sizes[peak] * left * fade else (peak, left * fade)
        peaks.append(peak)
        lefts.append(left)
    return np.asarray(candidates[np.array(peaks, dtype=int)] * np.array(lefts)[:, None])


class Differences(NamedTuple):
    """Of n readings, each from one sister's. `surprise` is NaN where hers is too old, or too blurred."""

    surprise: np.ndarray  # (n,)
    change: np.ndarray  # (n, M); NaN for a mode that either lacks
    sd: np.ndarray  # (n, M)


def differences(model: ServiceModel, mine: Readings, hers: Readings, frosty: np.ndarray) -> Differences:
    """Each of my n readings against the one of hers in the same row."""
    kinship = _kinship(model)
    change, present = mine.change - hers.change, mine.present & hers.present
    scale = _scale_of_difference(kinship, mine, hers, frosty)
    usable = _is_recent(hers, mine) & present.any(axis=1) & _sees_as_much(hers, mine)
    surprise = np.where(usable, frequency_surprises(change, scale, present, kinship.apart), math.nan)
    return Differences(surprise, np.where(present, change, math.nan), np.sqrt(scale.diagonal(axis1=1, axis2=2)))


def _scale_of_difference(kinship: Kinship, mine: Readings, hers: Readings, frosty: np.ndarray) -> np.ndarray:
    """How far the changes of two sound sisters may differ, if they were measured Δt apart: shape (n, M, M).

    scale = my own + her own + drift × together + outer(uneven) + what is left of unknown weather
    drift = 2 (1 − exp(−Δt / _WEATHER_CHANGES_S))

    Sisters follow a shared effect only roughly, so a fraction of it is `uneven`. The smaller of the two changes stands
    for the shared one, so that damage cannot widen its own test. In frost, the ice that both had stands for it.
    """
    drift = -2 * np.expm1(-np.abs(mine.time_s - hers.time_s) / _WEATHER_CHANGES_S)
    present = mine.present & hers.present
    shared = _smaller(mine.change * present, hers.change * present)
    uneven = np.where(frosty[:, None], _UNEVEN_IN_FROST * _ice_both_had(mine, hers), _UNEVEN * shared)
    scale = mine.own + hers.own + drift[:, None, None] * kinship.together + outer(uneven)
    return np.asarray(scale + _unknown_weather_between(mine, hers, drift))


def _is_recent(hers: Readings, mine: Readings) -> np.ndarray:
    step_s = np.minimum(np.maximum(mine.step_s, hers.step_s), _LONGEST_STEP_S)
    return np.asarray(np.abs(mine.time_s - hers.time_s) <= _MOST_STEPS_OLD * step_s + _DELIVERY_S)


def _unknown_weather_between(mine: Readings, hers: Readings, drift: np.ndarray) -> np.ndarray:
    """A temperature that neither knows is still the same for both, but for its change between their turns.

    So the smaller of the two covariances, which `both` have, cancels from their sum, except for a share of the drift.
    """
    my_size, her_size = (np.trace(each.unknown_weather, axis1=1, axis2=2) for each in (mine, hers))
    both = np.where((my_size <= her_size)[:, None, None], mine.unknown_weather, hers.unknown_weather)
    cancelled = 2 - _DAILY_SHARE * drift[:, None, None]
    return np.asarray(mine.unknown_weather + hers.unknown_weather - cancelled * both)


def _sees_as_much(hers: Readings, mine: Readings) -> np.ndarray:
    """A sister that lacks a mode, or is unsure of her own, would agree with anything, and so hide a change."""
    her_variance, my_variance = ((each.own + each.unknown_weather).diagonal(axis1=1, axis2=2) for each in (hers, mine))
    return np.asarray(((hers.present & (her_variance <= _BLURRED * my_variance)) | ~mine.present).all(axis=1))


def _ice_both_had(mine: Readings, hers: Readings) -> np.ndarray:
    """What the member may still carry of ice that its sister has too, or had lately: shape (n, M).

    It counts by the square of the share of its own swing that the member has kept: what stays once most of its ice
    has gone is no ice.
    """
    swing = _smaller(mine.swing, hers.swing)
    now, my_peak, shared_peak = (np.linalg.norm(each, axis=1) + 1e-300 for each in (mine.change, mine.swing, swing))
    kept = np.minimum(now / shared_peak, 1) * (now / my_peak) ** 2
    # Without a temperature its change is unknown, and so is how much of its ice has gone.
    blind = np.trace(mine.unknown_weather, axis1=1, axis2=2) > np.trace(mine.own, axis1=1, axis2=2) * _BLURRED
    return np.asarray(swing * np.where(blind, 1.0, kept)[:, None])


def _smaller(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where((np.vecdot(one, one) <= np.vecdot(other, other))[:, None], one, other)
