"""How far a sample clock is off, from the times at which its samples reach the host.

Buffers and a busy host can only make samples late, never early. So the lateness of each read, against the nominal
rate, lies on or above a line whose slope is the clock's error. That line is the edge of the points' lower convex hull
that spans their middle, which has the least total distance below them.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

_SLOT_S = 1.0  # only the least late read in each is kept
_SPANS = (12, 24, 48, 96, 192, 384)  # in slots: a short one follows drift, and a long one sees through jitter
_SLOTS_PER_ESTIMATE = 3
_SURE_ENOUGH = 2e-5  # no longer span is tried


class Arrival(NamedTuple):
    nominal_s: float  # the samples so far, over the nominal rate
    late_s: float


class RateEstimate(NamedTuple):
    ratio: float  # of the true rate to the nominal
    doubt: float  # roughly how far that may be off


class ArrivalLog:
    """Of one unbroken run of samples."""

    def __init__(self, nominal_hz: float) -> None:
        self._nominal_hz = nominal_hz
        self._slots: deque[Arrival] = deque(maxlen=_SPANS[-1])
        self._samples = self._closed = 0
        self._best: Arrival | None = None  # in the slot that is open
        self._opened_s = 0.0

    def add(self, count: int, now_s: float) -> RateEstimate | None:
        """Note a read, at a time of a clock that never steps. Every few seconds, that gives a new estimate."""
        self._samples += count
        nominal_s = self._samples / self._nominal_hz
        arrival = Arrival(nominal_s, now_s - nominal_s)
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
        slots, found = list(self._slots), []
        for span in _SPANS if len(slots) >= _SPANS[0] else ():
            found.append(_estimate(slots[-span:]))
            if found[-1].doubt <= _SURE_ENOUGH or span >= len(slots):
                break
        return min(found, key=lambda each: each.doubt, default=None)


def _estimate(arrivals: Sequence[Arrival]) -> RateEstimate:
    """The halves disagree if samples were lost unnoticed, or if no steady clock paces the sender."""
    slope, middle = _envelope_slope(arrivals), len(arrivals) // 2
    disagreement = max(abs(_envelope_slope(half) - slope) for half in (arrivals[:middle], arrivals[middle:]))
    heights_s = sorted(each.late_s - slope * each.nominal_s for each in arrivals)
    jitter_s = heights_s[len(heights_s) // 4] - heights_s[0]
    span_s = arrivals[-1].nominal_s - arrivals[0].nominal_s
    return RateEstimate(1 / (1 + slope), max(disagreement, 2 * jitter_s / span_s))


def _envelope_slope(arrivals: Sequence[Arrival]) -> float:
    hull: list[Arrival] = []
    for arrival in arrivals:
        while len(hull) >= 2 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], arrival):
            hull.pop()
        hull.append(arrival)
    middle_s = (arrivals[0].nominal_s + arrivals[-1].nominal_s) / 2
    after = next(number for number, each in enumerate(hull) if each.nominal_s > middle_s)
    return _slope(hull[after - 1], hull[after])


def _slope(earlier: Arrival, later: Arrival) -> float:
    return (later.late_s - earlier.late_s) / (later.nominal_s - earlier.nominal_s)
