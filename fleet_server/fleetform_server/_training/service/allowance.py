"""Calibrating the alarm on held-out runs in time order.

With independent errors, the surprise averages 1 over any few hours. An error that lasts does not average out: it
holds the surprise up for as long as it lasts. The allowance must lie above the level that such an error reaches.
"""

import numpy as np

from fleetform._form.hierarchy import Level
from fleetform._form.service.exposure import HOUR_S
from fleetform_server._training.service.fit import Design
from fleetform_server._training.service.scatter import Sample

# Errors that last for half a day give some 700 new ones a year. One in 30 years passes a surprise of 10, which
# must raise an alarm within some hours, and so lie 2 above the allowance. The rule's own allowance gives 3 of those 8.
_WHOLLY_SLOW = 5.0
_RUN_STEP_S = (HOUR_S / 4, 3 * HOUR_S)  # rows so far apart show what lasts long enough to raise an alarm
_LEAST_STEPS = 24


def slow_allowance(design: Design, age_s: np.ndarray, level: Level, sample: Sample) -> float:
    """From the frequencies' held-out residuals. A history that has no such runs is taken to be all slow scatter."""
    return _WHOLLY_SLOW * _lasting_share(design, age_s, level, sample)


def _lasting_share(design: Design, age_s: np.ndarray, level: Level, sample: Sample) -> float:
    """The largest share of the variance, in any direction, that is still there one step later."""
    residual, usable = sample.residual[:, 0], ~np.isnan(sample.residual).any(axis=(1, 2)) & (sample.weight > 0)
    earlier, later = [], []
    for rows in design.layout.members:
        own = rows.start + np.flatnonzero(usable[rows])
        following = np.searchsorted(age_s[own], age_s[own] + _RUN_STEP_S[0]).clip(max=own.size - 1)
        step_s = age_s[own[following]] - age_s[own]
        in_run = (step_s >= _RUN_STEP_S[0]) & (step_s <= _RUN_STEP_S[1])
        earlier.append(own[in_run])
        later.append(own[following[in_run]])
    first, second = np.concatenate(earlier), np.concatenate(later)
    if first.size < _LEAST_STEPS:
        return 1.0
    whiten = np.linalg.inv(np.linalg.cholesky(level.scatter(np.median(sample.variance[usable], axis=0))[0]))
    moved = (residual[second] - residual[first]) @ whiten.T
    fresh = np.linalg.eigvalsh(moved.T @ moved / (2 * first.size))[0]
    return float(np.clip(1 - fresh, 0, 1))
