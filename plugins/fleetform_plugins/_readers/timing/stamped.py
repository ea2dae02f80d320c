"""Rows of samples with their stamps, as the steps of a timeline pass them on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Stamped:
    times: np.ndarray  # (rows,), in the clock's own unit
    values: np.ndarray  # (rows, channels)
    restarts: bool = False  # whether the clock began anew before the first row

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "Stamped":
        return Stamped(self.times[rows], self.values[rows])

    def same_values(self) -> np.ndarray:
        """Whether each value equals the one above it, of shape (rows − 1, channels)."""
        above, below = self.values[:-1], self.values[1:]
        return np.asarray((above == below) | (np.isnan(above) & np.isnan(below)))

    def repeats(self) -> np.ndarray:
        """Whether each row equals the one above it, in its stamp and all its values."""
        repeated: np.ndarray = np.diff(self.times, prepend=np.nan) == 0
        if repeated.any():
            repeated[1:] &= self.same_values().all(axis=1)
        return repeated

    def in_time_order(self) -> "Stamped":
        return self[np.argsort(self.times, kind="stable")]


def joined(parts: Sequence[Stamped]) -> Stamped:
    return Stamped(np.concatenate([part.times for part in parts]), np.concatenate([part.values for part in parts]))
