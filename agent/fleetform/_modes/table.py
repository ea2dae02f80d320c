"""Modes that were tracked over many measurements, by any tool."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class ModeTable:
    """n measurements of M modes, in the order of their file. NaN stands for an empty cell."""

    natural_hz: np.ndarray  # (n, M)
    sd_hz: np.ndarray  # (n, M): the standard deviation of each frequency's estimate
    damping: np.ndarray  # (n, M), as ratios
    members: np.ndarray  # (n,) of str, with "" where none is named
    groups: np.ndarray  # (n,), likewise
    time_s: np.ndarray  # (n,): seconds since 1970
    conditions: Mapping[str, np.ndarray]  # (n,) each, by `condition_key`; the temperature is one of them
    source: str  # the file
    lines: np.ndarray  # (n,): where each row stands in that file, from 1

    def __len__(self) -> int:
        return len(self.natural_hz)
