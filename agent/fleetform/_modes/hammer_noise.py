"""How uncertain the lines of a hammer test's FRF are, to a modal fit.

Its coherence would overstate that many times over: what differs from hit to hit is mostly a gain that all lines share,
and that moves no pole. So the noise is taken from the roughness of the fit's residual.
"""

import math

import numpy as np

from fleetform._modes.modal import SAME_DECAY
from fleetform._signals.noise import roughness_variance

_SMOOTH_DEGREE = 5  # of a polynomial that follows the flanks of modes outside the band, and hardly any noise
_TIMES = (np.arange(64) + 0.5) / 64  # in blocks: where an integral over one block is sampled


def hammer_variance(residual: np.ndarray, decay_per_s: float, line_hz: float, usual_decay_per_s: float) -> np.ndarray:
    """For each channel and line, as if their errors were independent.

    A fit draws mostly on the start of the block, so the noise counts as it was before any exponential window.
    """
    left, usually_left = (_roughness_left(each / line_hz) for each in (decay_per_s, usual_decay_per_s))
    variance = roughness_variance(residual) / left
    if not math.isclose(decay_per_s, usual_decay_per_s, rel_tol=SAME_DECAY):
        # A form that was trained under a stronger window has seen less of the noise, and has learnt to discount it.
        variance = (variance + _misfit_energy(residual, variance)) * max(left / usually_left, 1.0)
    return np.broadcast_to(variance, residual.shape)


def _roughness_left(decay_per_block: float) -> float:
    """Under exp(−σt). A second difference over lines weighs the noise at the time t by 4 sin²(πt / T)."""
    weights = np.sin(np.pi * _TIMES) ** 4
    return float(np.average(np.exp(-2 * decay_per_block * _TIMES), weights=weights))


def _misfit_energy(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Σ |residual|² of what is smooth or beyond the noise, for each channel: shape (S, 1).

    What the modes cannot fit biases each feature a little. Under the form's usual window that bias is always the same,
    and so harmless. Under another decay it differs, by about as much as noise of this variance would move the feature.
    """
    smooth, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, residual.shape[1]), _SMOOTH_DEGREE + 1))
    beyond_noise = (np.abs(residual) ** 2 - 4 * variance).sum(axis=1)  # twice the noise, of two parts
    return np.asarray(np.maximum((np.abs(residual @ smooth) ** 2).sum(axis=1), beyond_noise)[:, None])
