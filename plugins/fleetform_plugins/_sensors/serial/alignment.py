"""Noticing that an unframed stream of 16-bit words has slipped.

A lost byte turns every value into noise. A lost word is worse: each channel moves to its neighbour's place, and the
FRF is coherent and wrong. So a vector autoregression is learnt from the stream, and the stream has slipped when it
fits that model well only after a shift by some bytes.
"""

import numpy as np

_ORDER = 4
_LEAST_SCANS = 500
_MEMORY_SCANS = 8192


class AlignmentCheck:
    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._moments = np.zeros((channels * (_ORDER + 1) + 1,) * 2)  # of the present, the past and a constant

    def learn(self, data: bytes) -> None:
        rows = self._rows(data, 0)
        self._moments = self._moments * (1 - min(1, len(rows) / _MEMORY_SCANS)) + rows.T @ rows

    def slipped(self, data: bytes) -> bool:
        """`data` should begin with a scan's first byte."""
        if len(data) < 64 * self._channels:
            return False
        if self._roughness(data, 1) < self._roughness(data, 0) - 0.4:
            return True
        scans, size = self._moments[-1, -1], self._channels
        if scans < _LEAST_SCANS:
            return False
        moments = self._moments / scans + np.diag([*[0.1] * (len(self._moments) - 1), 0])  # rounding noise
        weights = np.linalg.solve(moments[size:, size:], moments[size:, :size])
        errors = np.vstack([np.eye(size), -weights])
        whitener = errors @ np.linalg.inv(np.linalg.cholesky(errors.T @ moments @ errors + 1e-3 * np.eye(size))).T

        def misfit(shift: int) -> float:
            return float(np.mean((self._rows(data, shift) @ whitener) ** 2))

        as_it_is = misfit(0)
        return as_it_is > 1.5 and min(map(misfit, range(1, 2 * size))) < min(0.7 * as_it_is, 4.0)

    def _scans(self, data: bytes, shift: int) -> np.ndarray:
        count = (len(data) - shift) // (2 * self._channels)
        return np.frombuffer(data, "<i2", count * self._channels, shift).reshape(count, self._channels).astype(float)

    def _roughness(self, data: bytes, shift: int) -> float:
        return float(np.log1p(np.abs(np.diff(self._scans(data, shift), axis=0)).mean(axis=0)).mean())

    def _rows(self, data: bytes, shift: int) -> np.ndarray:
        scans = self._scans(data, shift)
        count = max(len(scans) - _ORDER, 0)
        return np.hstack([*(scans[_ORDER - lag :][:count] for lag in range(_ORDER + 1)), np.ones((count, 1))])
