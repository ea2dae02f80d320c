"""Calibrating the alarm on held-out runs in time order.

With independent errors, the surprise averages 1 over any few hours. An error that lasts does not average out: it
holds the surprise up for as long as it lasts. The allowance must lie above the level that such an error reaches.
"""

import numpy as np

from fleetform._form.hierarchy import Level
from fleetform._units import HOUR_S
from fleetform_server._training.service.fit import Design
from fleetform_server._training.service.scatter import Sample

# Errors that last for half a day give some 700 new ones a year, so one in 30 years passes a surprise of 10. That is to
# be the least that raises an alarm within some hours, for which it must lie 2 above the allowance. So the allowance is
# 8 in all: the rule's own 3, and this.
_WHOLLY_SLOW = 5.0
_SHORTEST_STEP_S, _LONGEST_STEP_S = HOUR_S / 4, 3 * HOUR_S  # rows so far apart show what lasts enough to raise an alarm
_LEAST_STEPS = 24  # a day of hourly rows


def slow_allowance(design: Design, age_s: np.ndarray, level: Level, sample: Sample) -> float:
    """From the frequencies' held-out residuals. A history that has no such runs is taken to be all slow scatter."""
    return _WHOLLY_SLOW * _lasting_share(design, age_s, level, sample)


def _lasting_share(design: Design, age_s: np.ndarray, level: Level, sample: Sample) -> float:
    """The largest share of the variance, in any direction, that is still there one step later.

    Whitened residuals with the correlation r over a step change by a variance of 2 (1 − r).
    """
    usable = ~np.isnan(sample.residual).any(axis=(1, 2)) & (sample.weight > 0)
    earlier, later = _steps(design, age_s, usable)
    if earlier.size < _LEAST_STEPS:
        return 1.0
    scatter = level.scatter(np.median(sample.variance[usable], axis=0))[0]
    moved = (sample.residual[later, 0] - sample.residual[earlier, 0]) @ np.linalg.inv(np.linalg.cholesky(scatter)).T
    least_renewed = np.linalg.eigvalsh(moved.T @ moved / (2 * earlier.size))[0]
    return float(np.clip(1 - least_renewed, 0, 1))


def _steps(design: Design, age_s: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of one member's `usable` rows that lie a step apart: the earlier of each, and the later."""
    earlier, later = [], []
    for rows in design.layout.members:
        own = rows.start + np.flatnonzero(usable[rows])
        following = own[np.searchsorted(age_s[own], age_s[own] + _SHORTEST_STEP_S).clip(max=own.size - 1)]
        step_s = age_s[following] - age_s[own]
        in_run = (step_s >= _SHORTEST_STEP_S) & (step_s <= _LONGEST_STEP_S)
        earlier.append(own[in_run])
        later.append(following[in_run])
    return np.concatenate(earlier), np.concatenate(later)
