"""A simulated tapper: a hammer that strikes at a steady pace, never twice alike."""

import numpy as np

_PULSE = np.array([0.25, 1.0, 0.25])  # short enough to reach every mode below half the sample rate
_FIRST_TAP_S = 1.0
_STRENGTH_SCATTER = 0.15
_BOUNCE_S, _BOUNCE_SHARE = 0.06, 0.5
_LEAST_BOUNCE = 6  # samples, to stand clear of the first pulse


class Tapper:
    def __init__(
        self, peak: float, every_s: float, double_share: float, rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._peak, self._double_share, self._rng = peak, double_share, rng
        self._bounce = max(round(_BOUNCE_S * rate_hz), _LEAST_BOUNCE)
        self._every, self._next = max(round(every_s * rate_hz), 1), round(_FIRST_TAP_S * rate_hz)
        self._overhang = np.zeros(self._bounce + _PULSE.size)  # of a tap at the end of the last stretch

    def next_stretch(self, samples: int) -> np.ndarray:
        force = np.concatenate([self._overhang, np.zeros(samples)])
        while self._next < samples:
            pulse = self._peak * self._rng.lognormal(0, _STRENGTH_SCATTER) * _PULSE
            force[self._next :][: pulse.size] += pulse
            if self._rng.random() < self._double_share:
                force[self._next + self._bounce :][: pulse.size] += _BOUNCE_SHARE * pulse
            self._next += self._every
        self._next -= samples
        self._overhang = force[samples:]
        return force[:samples]
