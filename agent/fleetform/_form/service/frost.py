"""What frost can do to natural frequencies, even on the first day that it is met.

Cold stiffens: asphalt, wet ground and resin raise frequencies when they freeze. Ice adds mass, and lowers them all,
but it builds up only while it freezes, and not at a stroke. Changes are in log frequency, of shape (n, M).
"""

import math

import numpy as np

from fleetform._form.hierarchy import outer
from fleetform._form.service.exposure import FROST_C
from fleetform._units import HOUR_S

HEAVIEST_ICE = 0.05  # the largest mean fall that is ever put down to ice
_FASTEST_ICING_PER_H = 0.003
_A_JUMP = 3.0  # times that, no part of a fall is taken for ice
_UNSEEN_ICING = 0.05  # of the fastest icing is allowed for even while nothing falls, since the fall is noisy
_FASTEST_MELTING_S = HOUR_S  # the time constant at which the ice that a member may carry is forgotten
_ICE_UNEVENNESS = 0.35  # of the mean fall, for each mode: ice near a tip weighs most on the first
_FALL_DOUBT_SDS = 2.0


def stiffening_doubt(change: np.ndarray) -> np.ndarray:
    """A covariance (n, M, M) that makes any rise plausible, since damage does not cause one."""
    return np.asarray(outer(np.maximum(change, 0)) * (1 + np.eye(change.shape[1])))


def mean_over_modes(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    return np.asarray((values * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1))


def possible_ice(
    fall: np.ndarray,
    fall_sd: np.ndarray,
    temperature_c: np.ndarray,
    step_s: np.ndarray,
    ice_before: float,
    fall_before: float,
) -> np.ndarray:
    """The most of the mean `fall` that can be ice at each of n measurements, given how things stood before.

    It grows while it freezes, with the fall, and is never much more than that. So a fall that came too fast for
    ice is not excused later by the hours that pass. All arrays have the shape (n,).
    """
    freezing = np.nan_to_num(FROST_C - temperature_c, nan=1.0).clip(0, 1)
    fastest = _FASTEST_ICING_PER_H * freezing * step_s / HOUR_S
    seen = (1 + _ICE_UNEVENNESS) * np.diff(fall, prepend=fall_before)
    seen[seen > _A_JUMP * fastest + _FALL_DOUBT_SDS * fall_sd] = 0
    growths = seen.clip(_UNSEEN_ICING * fastest, fastest).tolist()
    ceilings = ((1 + _ICE_UNEVENNESS) * np.maximum(fall, 0) + _FALL_DOUBT_SDS * fall_sd).tolist()
    ice, found = ice_before, []
    for growth, ceiling, step in zip(growths, ceilings, step_s.tolist(), strict=True):
        ice = min(ice + growth, max(ceiling, ice * math.exp(-step / _FASTEST_MELTING_S)), HEAVIEST_ICE)
        found.append(ice)
    return np.array(found)


def without_ice(change: np.ndarray, scale: np.ndarray, ice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The change that is left if `ice` (n,) of each mode's fall is ice, and its scale (n, M, M)."""
    return change + ice[:, None], scale + (_ICE_UNEVENNESS * ice[:, None, None]) ** 2 * np.eye(change.shape[1])
