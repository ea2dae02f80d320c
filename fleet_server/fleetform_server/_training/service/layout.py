"""How the training rows are arranged in time: their weights, their eras and their folds.

An era is a month or so of one member's life. Each has a level of its own in the fit, so that a slow drift, which may
be a crack, bends neither the law nor the scatter.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetform._units import DAY_S
from fleetform_server._training.service.history import History

FOLDS = 4  # each fit then sees three days in four
_LONGEST_MEMORY_S = DAY_S / 2  # sun and wind are new after half a day
_LEAST_BLOCKS = 12  # a history is taken to hold this many independent stretches, however short it is
_ERA_S = 30 * DAY_S
_MOST_ERAS = 12  # in a longer history they grow longer, so that each still has some fifty rows


class Layout(NamedTuple):
    """For n rows that are sorted by member, and then in time."""

    members: list[slice]
    weight: np.ndarray  # (n,): the share of an independent measurement that each row is
    era: np.ndarray  # (n,): counted from 0 for each member
    fold: np.ndarray  # (n,): blocks of a day or less take turns, so that a held-out block is new weather
    memory_s: float  # 0 without times
    span_s: float  # of the typical member's history; infinite without times

    @property
    def member_share(self) -> float:
        """Members that are measured over the same days share much of their weather, so each tells less that is new."""
        return float(len(self.members) ** -0.5) if self.memory_s else 1.0

    @property
    def era_starts(self) -> np.ndarray:
        """The first row of each era of each member."""
        return np.union1d(np.flatnonzero(np.diff(self.era)) + 1, [rows.start for rows in self.members])


def lay_out(history: History, memory_s: float | None = None) -> Layout:
    """`memory_s` is a form's, for a baseline that is made later."""
    edges = np.flatnonzero(np.concatenate([[True], history.members[1:] != history.members[:-1], [True]]))
    members = [slice(start, stop) for start, stop in pairwise(edges.tolist())]
    timed = not np.isnan(history.age_s).any()
    spans_s = [float(np.ptp(history.age_s[rows])) if timed else 0.0 for rows in members]
    span_s = float(np.median(spans_s))
    if memory_s is None:
        memory_s = min(_LONGEST_MEMORY_S, span_s / _LEAST_BLOCKS)
    weight, era, fold = np.ones(len(history)), np.zeros(len(history), dtype=int), np.zeros(len(history), dtype=int)
    for rows, own_span_s in zip(members, spans_s, strict=True):
        count, age_s = rows.stop - rows.start, history.age_s[rows] - history.age_s[rows.start]
        blocks = min(max(_LEAST_BLOCKS, int(own_span_s / DAY_S)), count)
        fold[rows] = np.arange(count) * blocks // count % FOLDS
        if own_span_s and memory_s:
            weight[rows] = _independence(age_s, memory_s)
            eras = min(int(own_span_s / _ERA_S) + 1, _MOST_ERAS, max(count // _LEAST_BLOCKS, 1))
            era[rows] = np.minimum(age_s / own_span_s * eras, eras - 1)
    return Layout(members, weight, era, fold, memory_s, span_s if memory_s else np.inf)


def _independence(age_s: np.ndarray, memory_s: float) -> np.ndarray:
    """The time that each row stands for, in memories: half of the step on each side, and at most one in all."""
    halves = np.minimum(np.diff(age_s) / memory_s, 1) / 2
    return np.asarray(np.maximum(np.append(halves, halves[-1]) + np.append(halves[0], halves), 1e-6))
