"""From held-out residuals to the scatter of a member, and of its difference from a sister.

`member_sample` or `kinship_of` gathers the residuals, `level_of` turns them into a covariance and a tail, and `widened`
allows for a short history. The scatter of a newcomer is made in `newcomers`.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fleetform._form.evidence import evidence
from fleetform._form.hierarchy import Level
from fleetform._form.service.model import Kinship
from fleetform._form.service.sun import effect_of_full_sun, without_sun
from fleetform._form.tails import Tail
from fleetform._modes.factors import FREQUENCY
from fleetform._units import DAY_S, HOUR_S
from fleetform_server._training.covariances import nearest_positive, split_level
from fleetform_server._training.fleet.calibrate import BATCH_ENTRIES
from fleetform_server._training.service.fit import Design, FactorFit
from fleetform_server._training.service.history import History
from fleetform_server._training.service.regression import robust_sd
from fleetform_server._training.tails import fit_tail

_WILD_SDS = 6.0  # further out, an entry is a mis-tracked mode and not scatter
_MOST_DRIFT_SDS = 1.0  # drift between eras counts as scatter up to this size; more may be a crack
_MOST_DRIFT_APART_SDS = 0.5  # the seasons move sisters together, so less is sound between them
_LEAST_DOF = 2.0  # that a sample is taken to have, however little its rows weigh
_MOST_DOF = 100.0  # no real tail is trusted to be thinner than Student's with so many degrees of freedom
_LEAST_MILD_SHARE = 0.25  # of the rows must be free of frost, for the scatter to be learnt from those alone
_LEAST_PAIRS = 20  # of sisters' measurements, which fix a deviation to about a sixth
_TOGETHER_S = HOUR_S  # sisters' measurements this close form a pair

# A short history has not seen the slow effects. Until it is days long, its variance is widened, and frequencies get
# the slow scatter that sun and moisture give a blade. Both fade as 1 / (1 + span / _YOUTH_S).
_YOUTH_S = DAY_S
_PRIOR_DOF = 30.0  # that widening already allows for having seen little, so heavy tails need not do it again
_UNSEEN_VARIANCE = 2.0  # times what was seen
_UNSEEN_SHARED_SD, _UNSEEN_OWN_SD = 4e-4, 1.5e-4  # in log frequency: of all modes together, and of each


class Sample(NamedTuple):
    """Residuals to learn a scatter from. Arrays have the shape (n, G, d), with NaN for what is missing."""

    residual: np.ndarray
    variance: np.ndarray  # of the noise
    weight: np.ndarray  # (n,)


def youth(design: Design) -> float:
    """From 1 for a history of minutes to 0 for a long one, or one without times."""
    return 1 / (1 + design.layout.span_s / _YOUTH_S)


def mild_weights(design: Design) -> np.ndarray:
    """Frost has a scatter of its own, which a prediction adds when it freezes."""
    mild = design.weight * ~design.setting.frosty
    return mild if mild.sum() >= _LEAST_MILD_SHARE * design.weight.sum() else design.weight


def with_drift(
    residual: np.ndarray, drift: np.ndarray, weight: np.ndarray, least_sd: float, most_sds: float
) -> np.ndarray:
    """From residuals (n, E) about each era's level to residuals about the member's, by adding the era's `drift`.

    Wild entries become NaN, and the drift is cut to `most_sds`, which is as much as a sound member has.
    """
    sd = robust_sd(residual[weight > 0], least_sd)
    tame = np.where(np.abs(residual) <= _WILD_SDS * sd, residual, np.nan)
    return np.asarray(tame + drift.clip(-most_sds * sd, most_sds * sd))


def member_sample(design: Design, fit: FactorFit, variance: np.ndarray, least_sd: float) -> Sample:
    """Held-out residuals over √inflation. That takes out the fit's own error, which a prediction adds by itself."""
    weight = mild_weights(design)
    deflated = fit.held_out / np.sqrt(fit.inflation[:, None])
    residual = with_drift(deflated, fit.drift, weight, least_sd, _MOST_DRIFT_SDS)
    return Sample(residual.reshape(variance.shape), variance, weight)


def covariance_of(sample: Sample) -> np.ndarray:
    """Each element from the rows that have both of its entries: shape (G, d, d)."""
    found = ~np.isnan(sample.residual)
    values, present = (each.transpose(1, 2, 0).astype(float) for each in (np.nan_to_num(sample.residual), found))
    total = (present * sample.weight) @ present.mT
    return nearest_positive((values * sample.weight) @ values.mT / np.maximum(total, 1e-300))


def mean_noise(sample: Sample) -> np.ndarray:
    """The mean variance of each entry's noise: shape (G, d)."""
    weight = sample.weight[:, None, None] * ~np.isnan(sample.residual)
    noise = (np.where(weight > 0, sample.variance, 0) * weight).sum(axis=0)
    return np.asarray(noise / np.maximum(weight.sum(axis=0), 1e-300))


def level_of(design: Design, sample: Sample, independent: float, least_sd: float) -> Level:
    """The sample's covariance less its mean noise, and its tail. It is worth so many `independent` measurements."""
    prior_dof = _PRIOR_DOF if design.layout.memory_s else 0.0  # only a history with times is widened for its youth
    dof = min(max(independent, _LEAST_DOF) + prior_dof, _MOST_DOF)
    level = split_level(covariance_of(sample), dof, mean_noise(sample), least_sd**2)
    return with_tail(level, sample, independent)


def deviances(level: Level, sample: Sample) -> np.ndarray:
    """Of each row under the level, with its own noise (n,). NaN if it has no weight, or lacks half its entries."""
    present = ~np.isnan(sample.residual)
    found, batch = np.full(len(present), np.nan), max(1, BATCH_ENTRIES // level.covariance.size)
    used = np.flatnonzero((sample.weight > 0) & (present.mean(axis=(1, 2)) > 0.5))
    for rows in (used[start : start + batch] for start in range(0, used.size, batch)):
        scale = level.scatter(np.where(present[rows], sample.variance[rows], 0))
        found[rows] = evidence(sample.residual[rows, None], scale, present[rows], level.dof, np.ones(1)).deviance
    return found


def with_tail(level: Level, sample: Sample, independent: float) -> Level:
    return replace(level, tail=fit_tail(deviances(level, sample), max(int(independent), 1), level.noise_gain.shape))


def sunless_tail(design: Design, history: History, fit: FactorFit, level: Level, sample: Sample) -> Tail:
    """Of the frequencies' residuals, once the sun has been allowed to explain what it can."""
    present = ~np.isnan(sample.residual[:, 0])
    full_sun = effect_of_full_sun(design.law, fit.coefficients, history.conditions, len(history)) * present
    scale = level.scatter(np.where(present[:, None], sample.variance, 0))[:, 0]
    left = np.where(present, without_sun(np.nan_to_num(sample.residual[:, 0]), scale, full_sun), np.nan)
    return with_tail(level, sample._replace(residual=left[:, None]), independent_rows(design, sample)).tail


def independent_rows(design: Design, sample: Sample) -> float:
    """How many independent measurements the sample is worth, given that rows close in time share their weather."""
    return float(sample.weight.sum()) * design.layout.member_share


def widened(level: Level, young: float, unseen: np.ndarray | float) -> Level:
    """For the slow effects that a short history has not seen. `unseen` is their covariance, if it is known.

    The tail stays as it was fitted, so a young form is less easily surprised.
    """
    return replace(level, covariance=level.covariance * (1 + young * _UNSEEN_VARIANCE) + young * unseen)


def unseen_in_frequency(modes: int, shared: bool) -> np.ndarray:
    """The covariance (M, M) of slow effects: with the part that moves all modes together, or without it."""
    return _UNSEEN_SHARED_SD**2 * shared + _UNSEEN_OWN_SD**2 * np.eye(modes)


def sister_pairs(design: Design, history: History) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and for each the nearest in time of the next member in its group."""
    groups: dict[str, list[slice]] = {}
    for rows in design.layout.members:
        groups.setdefault(history.groups[rows.stop - 1], []).append(rows)
    pairs = [np.zeros((2, 0), dtype=int)]
    for sisters in (each for name, each in groups.items() if name and len(each) > 1 and design.layout.memory_s):
        for mine, hers in zip(sisters, [*sisters[1:], sisters[0]], strict=True):
            order = hers.start + history.time_s[hers].argsort()
            her_s, my_s = history.time_s[order], history.time_s[mine]
            nearest = np.searchsorted((her_s[1:] + her_s[:-1]) / 2, my_s)
            close = np.abs(her_s[nearest] - my_s) <= _TOGETHER_S
            pairs.append(np.array([np.arange(mine.start, mine.stop), order[nearest]])[:, close])
    mine_rows, her_rows = np.hstack(pairs)
    return mine_rows, her_rows


def kinship_of(design: Design, history: History, fit: FactorFit, member: Level, least_sd: float) -> Kinship:
    """`apart` is the scatter of the differences between sisters, and `together` what the `member` level has beyond it.

    Until there are enough pairs of measurements, nothing is taken to be shared.
    """
    mine, hers = sister_pairs(design, history)
    weight, variance = mild_weights(design)[mine], history.estimates[FREQUENCY].variance
    if np.count_nonzero(weight) < _LEAST_PAIRS:
        return Kinship(member, np.zeros_like(member.covariance[0]))
    # Over √2, a difference has the covariance of what one sister has of her own.
    difference, drift = ((each[mine] - each[hers]) / np.sqrt(2) for each in (fit.held_out, fit.drift))
    residual = with_drift(difference, drift, weight, least_sd, _MOST_DRIFT_APART_SDS)[:, None]
    sample = Sample(residual, (variance[mine] + variance[hers]) / 2, weight)
    apart = level_of(design, sample, float(weight.sum()), least_sd)
    apart = widened(apart, youth(design), unseen_in_frequency(residual.shape[2], shared=False))
    return Kinship(apart, nearest_positive(member.covariance - apart.covariance)[0])
