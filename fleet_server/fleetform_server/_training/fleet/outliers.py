"""Finding training FRFs and members that are too strange to learn from."""

import math
from typing import NamedTuple

import numpy as np

from fleetform._modes.factors import FACTORS, TRAITS
from fleetform_server._training.fleet.data import Data
from fleetform_server._training.tails import outlier_tail

_WARY = 0.03  # times a factor's `outlier_chance`, where a wrong call would narrow the fleet much
_FEWEST_TO_SEARCH = 8  # among fewer, nothing shows what is usual
_ENOUGH_TO_BE_BOLD = 40  # lone FRFs, of which one more or less hardly changes the fleet's spread
_BOLDNESS_POWER = 4  # below that, boldness falls so fast that it is gone at some 17


class Outlier(NamedTuple):
    row: int
    factor: str


def _excess(deviances: np.ndarray, data: Data, independent: int, boldness: float = 1.0) -> np.ndarray:
    """How far each surprise lies above the most that so many healthy ones should reach: (rows, factors)."""
    excess = np.full(deviances.shape, -np.inf)
    rows = ~np.isnan(deviances[:, 0])
    if independent >= _FEWEST_TO_SEARCH:
        for n, estimate in enumerate(data.estimates):
            tail = outlier_tail(deviances[:, n], independent, estimate.value.shape[1:])
            most = -math.log(boldness * TRAITS[n].outlier_chance / independent)
            excess[rows, n] = [tail.surprise(each) - most for each in deviances[rows, n]]
    return excess


def strange_frfs(deviances: np.ndarray, data: Data, first: bool) -> list[Outlier]:
    """One outlier makes its member's other FRFs look odd too, so only each member's worst are named at a time."""
    excess = _excess(deviances, data, int((~np.isnan(deviances[:, 0])).sum()), 1.0 if first else _WARY)
    worst = excess.max(axis=1)
    members_worst = np.repeat(np.maximum.reduceat(worst, data.starts), data.counts)
    return [
        Outlier(int(row), FACTORS[excess[row].argmax()])
        for row in np.flatnonzero((worst > 0) & (worst >= members_worst / 2))
    ]


def strange_units(deviances: np.ndarray, data: Data, first: bool) -> list[Outlier]:
    """A unit is judged by its median FRF, and named by its first row.

    Each one that goes makes the next look stranger, so only the `first` search is bold, and only among many lone FRFs.
    """
    tried = ~np.isnan(deviances[data.starts, 0])
    medians = np.full((tried.size, len(FACTORS)), np.nan)
    medians[tried] = [
        np.nanmedian(rows, axis=0) for rows, was in zip(np.split(deviances, data.starts[1:]), tried, strict=True) if was
    ]
    bold = first and data.counts.max() == 1
    boldness = min(1.0, tried.sum() / _ENOUGH_TO_BE_BOLD) ** _BOLDNESS_POWER if bold else 0.0
    excess = _excess(medians, data, int(tried.sum()), max(boldness, _WARY))
    worst = excess.max(axis=1)
    found = np.flatnonzero((worst > 0) & (worst >= worst.max() / 2))
    return [Outlier(int(data.starts[unit]), FACTORS[excess[unit].argmax()]) for unit in found]
