"""Lowering the sample rate by a whole factor, without aliasing."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_TAPS_PER_OUTPUT = 32
_KAISER_BETA = 9.5


class Decimator:
    """A Kaiser-windowed sinc: flat up to 0.4 of the new rate, with everything that would fold onto that 90 dB down."""

    def __init__(self, factor: int, channels: int) -> None:
        size = _TAPS_PER_OUTPUT * factor + 1 if factor > 1 else 1
        taps = np.sinc((np.arange(size) - size // 2) / factor) * np.kaiser(size, _KAISER_BETA)
        self._taps, self._factor = taps / taps.sum(), factor
        self._past = np.empty((channels, 0))

    def reset(self) -> None:
        self._past = self._past[:, :0]

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """From (n, channels) to about (n / factor, channels). Nothing comes out until the filter is full."""
        signal = self._past = np.hstack([self._past, samples.T])
        if signal.shape[1] < self._taps.size:
            return np.empty((0, len(signal)))
        windows = sliding_window_view(signal, self._taps.size, axis=1)[:, :: self._factor]
        self._past = signal[:, windows.shape[1] * self._factor :]
        return np.asarray(np.einsum("cnk,k->nc", windows, self._taps))
