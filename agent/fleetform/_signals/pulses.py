"""The shape of a force that rests most of the time."""

from typing import NamedTuple

import numpy as np

_MEDIAN_DEVIATION_SDS = 0.6745  # of Gaussian noise


def median(values: np.ndarray) -> float:
    """The upper median. `np.median` would import `numpy.ma`, for which an agent has no memory to spare."""
    middle = values.size // 2
    return float(np.partition(values, middle)[middle])


class RestingForce(NamedTuple):
    """A force less the level at which it rests, and the noise about that level. Pulses affect neither."""

    values: np.ndarray
    noise_sd: float

    @classmethod
    def of(cls, force: np.ndarray) -> "RestingForce":
        values = force - median(force)
        return cls(values, median(np.abs(values)) / _MEDIAN_DEVIATION_SDS)

    def lobe(self, peak: int, share: float) -> slice:
        """The samples in a row, around the peak, that are above this share of it."""
        low = np.flatnonzero(self.values / self.values[peak] <= share)
        place = int(low.searchsorted(peak))
        return slice(int(low[place - 1]) + 1 if place else 0, int(low[place]) if place < low.size else self.values.size)

    def width(self, peak: int) -> int:
        """Of a pulse at half its height, in samples."""
        half = self.lobe(peak, 0.5)
        return int(half.stop - half.start)
