"""How far a sample clock is off, from the times at which its samples reach the host.

Buffers and a busy host can only make samples late, never early. So the lateness of each read, against the nominal
rate, lies on or above a line whose slope is the clock's error. After a gap, the line goes on with the same slope at
an unknown height. The lines are those that lie below all reads, with the least total distance from them.
"""

from collections import deque
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

_SLOT_S = 1.0  # only the least late read in each is kept
_SPANS = (12, 24, 48, 96, 192, 384)  # in slots: a short one follows drift, and a long one sees through jitter
_SLOTS_PER_ESTIMATE = 3
_SURE_ENOUGH = 2e-5  # no longer span is tried
_CONTRADICTION = 3.0  # so many times its own doubt is more than jitter moves an estimate


class Arrival(NamedTuple):
    run: int  # counts the gaps before it
    nominal_s: float  # the samples so far, over the nominal rate
    late_s: float


class RateEstimate(NamedTuple):
    ratio: float  # of the true rate to the nominal
    doubt: float  # roughly how far that may be off


class ArrivalLog:
    def __init__(self, nominal_hz: float) -> None:
        self._nominal_hz = nominal_hz
        self._slots: deque[Arrival] = deque(maxlen=_SPANS[-1])
        self._samples = self._closed = self._run = 0
        self._best: Arrival | None = None  # in the slot that is open
        self._opened_s = 0.0

    def gap(self) -> None:
        self._run += 1
        self._best = None  # a slot that was cut short has had less chance of a prompt read

    def add(self, count: int, now_s: float) -> RateEstimate | None:
        """Note a read, at a time of a clock that never steps. Every few seconds, that gives a new estimate."""
        self._samples += count
        nominal_s = self._samples / self._nominal_hz
        arrival = Arrival(self._run, nominal_s, now_s - nominal_s)
        if self._best is not None and now_s - self._opened_s < _SLOT_S:
            self._best = min(self._best, arrival, key=lambda each: each.late_s)
            return None
        closed, self._best, self._opened_s = self._best, arrival, now_s
        if closed is None:
            return None
        self._slots.append(closed)
        self._closed += 1
        return None if self._closed % _SLOTS_PER_ESTIMATE else self._surest_estimate()

    def _surest_estimate(self) -> RateEstimate | None:
        """A longer span is surer, unless a shorter one contradicts it: then the rate has changed since."""
        slots, found = list(self._slots), list[RateEstimate]()
        for span in _SPANS if len(slots) >= _SPANS[0] else ():
            if estimate := _estimate(slots[-span:]):
                if any(abs(estimate.ratio - each.ratio) > _CONTRADICTION * each.doubt for each in found):
                    break
                found.append(estimate)
            if span >= len(slots) or (estimate and estimate.doubt <= _SURE_ENOUGH):
                break
        return min(found, key=lambda each: each.doubt, default=None)


def _estimate(arrivals: Sequence[Arrival]) -> RateEstimate | None:
    """The halves disagree if samples were lost unnoticed, or if no steady clock paces the sender."""
    middle = len(arrivals) // 2
    runs, halves = _runs(arrivals), (_runs(arrivals[:middle]), _runs(arrivals[middle:]))
    if not all(halves):
        return None
    slope = _envelope_slope(runs)
    if slope <= -1:  # samples that took no time
        return None
    disagreement = max(abs(_envelope_slope(half) - slope) for half in halves)
    return RateEstimate(1 / (1 + slope), max(disagreement, _slack(runs, slope)))


def _runs(arrivals: Sequence[Arrival]) -> list[list[Arrival]]:
    """Those that are long enough to have a slope."""
    runs = (list(run) for _, run in groupby(arrivals, key=lambda each: each.run))
    return [run for run in runs if len(run) > 1]


def _slack(runs: Sequence[Sequence[Arrival]], slope: float) -> float:
    """How far the slope could turn within the jitter of the promptest quarter of the reads."""
    heights_s: list[float] = []
    for run in runs:
        lowest_s, *others_s = sorted(each.late_s - slope * each.nominal_s for each in run)
        heights_s += [each - lowest_s for each in others_s]
    jitter_s = sorted(heights_s)[len(heights_s) // 4]
    joint_span_s: float = sum((run[-1].nominal_s - run[0].nominal_s) ** 2 for run in runs) ** 0.5
    return 2 * jitter_s / joint_span_s


def _envelope_slope(runs: Sequence[Sequence[Arrival]]) -> float:
    """The slope of the lines below the runs: a weighted median of the edges of their lower convex hulls.

    As the slope grows, each line rolls along its hull. The total distance falls until the points of contact have on
    average passed the middles of their runs, with each run counting as often as it has reads.
    """
    edges = [
        (_slope(earlier, later), len(run) * (later.nominal_s - earlier.nominal_s))
        for run in runs
        for earlier, later in pairwise(_lower_hull(run))
    ]
    edges.sort()
    to_roll = sum(weight for _, weight in edges) / 2
    for slope, weight in edges:
        if (to_roll := to_roll - weight) < 0:
            return slope
    return edges[-1][0]


def _lower_hull(run: Sequence[Arrival]) -> list[Arrival]:
    hull: list[Arrival] = []
    for arrival in run:
        while len(hull) >= 2 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], arrival):
            hull.pop()
        hull.append(arrival)
    return hull


def _slope(earlier: Arrival, later: Arrival) -> float:
    return (later.late_s - earlier.late_s) / (later.nominal_s - earlier.nominal_s)
