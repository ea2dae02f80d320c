"""The force window, and the exponential one."""

import math

import numpy as np

from fleetform._signals.hammer.finder import Hit
from fleetform._signals.hammer.ringing import offsets, remaining_share

_NEGLIGIBLE = 0.004  # of a mode, at the block's end; cutting that off changes its peak by as much
_DIGITS = 4  # of a decay, so that the one which is recorded is exactly the one that was used


def needed_decay_per_s(hit: Hit, rate_hz: float, block: int) -> float:
    """0 if the response has died away. It rises by whole decades over a block, so like tests get like windows."""
    remaining = remaining_share(hit.responses)
    if remaining <= _NEGLIGIBLE:
        return 0.0
    decades = math.ceil(math.log10(remaining / _NEGLIGIBLE) * block / hit.responses.shape[1])
    return float(f"{decades * math.log(10) * rate_hz / block:.{_DIGITS}g}")


def windowed_block(hit: Hit, block: int, decay_per_sample: float) -> np.ndarray:
    """Shape (channels, block), with zeros after a hit that was ended early.

    With exp(−σt) on the force as well as on the responses, their ratio is exactly H(iω + σ), wherever the pulse lies.
    """
    length = hit.responses.shape[1]
    windowed = np.zeros((1 + len(hit.responses), block))
    windowed[0, :length] = _without_noise(hit.force.values, hit.pulse_end)
    np.subtract(hit.responses, offsets(hit.responses)[:, None], out=windowed[1:, :length])
    if decay_per_sample:
        windowed *= np.exp(-decay_per_sample * np.arange(block))
    return windowed


def _without_noise(force: np.ndarray, pulse_end: int) -> np.ndarray:
    """The force window: 1 over the pulse and its ringing, and then half a cosine as long again."""
    fading = np.clip(np.arange(force.size) / pulse_end - 1, 0, 1)
    quiet = force[fading == 1]
    offset = quiet.mean() if quiet.size > force.size / 2 else 0.0  # the median is only good to a converter's step
    return np.asarray((force - offset) * (1 + np.cos(np.pi * fading)) / 2)
