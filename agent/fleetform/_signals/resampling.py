"""Reading a signal between its samples, with a windowed sinc: y(p) = Σ x[k] sinc(p − k) w(p − k).

It is meant for steps near 1, and so has no anti-alias filter. All channels get the same weights, so their relative
gain and phase stay as they were. Arrays have the shape (channels, n).
"""

import math
from functools import cache

import numpy as np

REACH = 16  # samples to either side; with _KAISER_BETA, the error is below 0.03% up to 0.42 of the rate
_KAISER_BETA = 8.0
_PHASES = 128  # between two samples, at which weights are tabulated; the others are interpolated
_BATCH = 64  # outputs at a time, which keeps the scratch arrays small


@cache
def _weight_table() -> np.ndarray:
    """Shape (_PHASES + 1, 2 REACH). Each row sums to 1, so that an offset such as gravity gains no ripple."""
    distance = np.linspace(0, 1, _PHASES + 1)[:, None] - np.arange(1 - REACH, REACH + 1)
    weights = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / REACH) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _interpolate(values: np.ndarray, first: float, step: float, out: np.ndarray) -> None:
    """Fill `out` with the signal at first, first + step, …, each of which needs REACH samples to either side."""
    table = _weight_table()
    neighbours = np.lib.stride_tricks.sliding_window_view(values, 2 * REACH, axis=1)
    for start in range(0, out.shape[1], _BATCH):
        batch = out[:, start : start + _BATCH]
        whole, fraction = np.divmod(first + step * np.arange(start, start + batch.shape[1]), 1)
        phase, share = np.divmod(fraction * _PHASES, 1)
        below, above = table[phase.astype(int)], table[phase.astype(int) + 1]
        weights = below + share[:, None] * (above - below)
        batch[:] = np.einsum("cnk,nk->cn", neighbours[:, whole.astype(int) + 1 - REACH], weights)


def resample_transient(block: np.ndarray, step: float) -> None:
    """In place, take every `step`th sample of a block that is at rest before its start and after its end."""
    beyond = REACH + math.ceil(block.shape[1] * max(step - 1, 0))
    _interpolate(np.pad(block, ((0, 0), (REACH, beyond))), REACH, step, block)


class Resampler:
    """Takes every `step`th sample of an unbroken stream. The step may change from one stretch to the next."""

    _PIECE = 512  # samples that are copied out of a stretch at a time

    def __init__(self) -> None:
        self._held: np.ndarray | None = None  # the samples that later outputs still need
        self._position = float(REACH)  # of the next output, among those

    def needed(self, count: int, step: float) -> int:
        """How many more samples give `count` outputs."""
        held = REACH if self._held is None else self._held.shape[1]
        spare = 1  # against rounding
        return max(1, math.floor(self._position + (count - 1) * step) + REACH + 1 + spare - held)

    def convert(self, buffer: np.ndarray, filled: int, count: int, step: float) -> None:
        """Replace the `filled` samples in `buffer`, at least as many as are `needed`, by `count` outputs.

        It works in place, since an agent has no memory for a second stretch.
        """
        held = np.repeat(buffer[:, :1], REACH, axis=1) if self._held is None else self._held
        written = 0
        for start in range(0, filled, self._PIECE):
            read = min(start + self._PIECE, filled)
            held = np.hstack([held, buffer[:, start:read]])
            possible = math.floor((held.shape[1] - REACH - 0.5 - self._position) / step) + 1
            end = count if read == filled else min(count, read, written + possible)
            if end > written:
                _interpolate(held, self._position, step, buffer[:, written:end])
                self._position += (end - written) * step
                done_with = math.floor(self._position) - REACH
                held, self._position, written = held[:, done_with:], self._position - done_with, end
        self._held = held.copy()
