"""Finding where samples were lost, from stamps that may be rounded, jittered or given in bursts.

Row n of an unbroken recording has the stamp t₀ + n·step, plus an error that stays bounded. So its lag, t/step − n, is
level, and k lost samples raise it by k for good. Where rows share a stamp or come in a burst, only the last of them
was stamped on time. Those rows are the anchors, and only their lag is looked at.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MOST_LOST = 2**40  # keeps a spoilt stamp from overflowing a count
_UNEVEN_SHARE = 0.25  # of the anchors; with more at a break, there is no steady rate to speak of
_FEW_JUMPS = 8  # so few are gaps, however short the recording


@dataclass(frozen=True)
class Pace:
    """The steady rate of some stamps, and how much they stray from it. Lags and their limits are in steps."""

    step: float  # in the clock's unit
    scatter: float  # the standard deviation of an anchor's lag
    least_jump: float  # a smaller rise in lag from one anchor to the next is noise
    least_slip: float  # likewise from the mean of one window to that of the next
    window: int  # anchors
    burst: int  # rows to an anchor, at the most


class Break(NamedTuple):
    """`lost` samples are missing somewhere between the rows `first − 1` and `end`, so those between are of no use."""

    first: int
    end: int
    lost: int


class Findings(NamedTuple):
    breaks: list[Break]
    uneven_from: int | None  # the row from which the stamps keep to no steady rate


def anchor_rows(times: np.ndarray, step: float) -> np.ndarray:
    """The rows after which the clock moves on. The last row is not known to be one."""
    return np.flatnonzero(np.diff(times) > step / 2)


def find_breaks(times: np.ndarray, pace: Pace) -> Findings:
    rows = np.append(anchor_rows(times, pace.step), len(times) - 1)
    if len(rows) < 2:
        return Findings([], None)
    lag = (times[rows] - times[0]) / pace.step - rows
    lag[-1] -= np.clip(lag[-1] - lag[-2], 0, pace.burst - 1)  # the last burst may be unfinished
    jumps = 1 + np.flatnonzero(np.diff(_least_ahead(lag, pace.window)) > pace.least_jump)
    if len(jumps) > max(_FEW_JUMPS, _UNEVEN_SHARE * len(rows)):
        return Findings([], int(rows[jumps[0] - 1]))
    breaks = [_between(rows, jump - 1, jump, lag[jump] - lag[jump - 1]) for jump in jumps.tolist()]
    shifts = _level_shifts(lag, rows, jumps, pace.window)
    slipping = np.abs(shifts) > pace.least_slip
    slips = np.flatnonzero(np.diff(slipping, prepend=False, append=False)).reshape(-1, 2).tolist()
    one_slip = 2 * pace.window  # the most anchors whose windows can see it
    if slipping.sum() > max(one_slip, _UNEVEN_SHARE * len(rows)):
        return Findings(breaks, int(rows[slips[0][0]]))
    for begin, end in slips:
        if end - begin > 2 * one_slip:
            return Findings(sorted(breaks), int(rows[begin]))
        peak = begin + int(np.abs(shifts[begin:end]).argmax())
        doubt = min(round((4 * pace.scatter / shifts[peak]) ** 2), pace.window - 1)
        breaks.append(_between(rows, peak - 1 - doubt, peak + doubt, shifts[peak]))
    return Findings(sorted(breaks), None)


def _between(rows: np.ndarray, before: int, after: int, rise: float) -> Break:
    """The break between two anchors. A clock that was set back loses nothing, but still breaks the recording."""
    first, last = int(rows[before]) + 1, int(rows[after])
    end = last + 1 if last > first else last  # a burst may have lost its end, after the row that now ends it
    return Break(first, end, int(np.clip(np.rint(rise), 1, _MOST_LOST)))


def _least_ahead(lag: np.ndarray, window: int) -> np.ndarray:
    """The least lag in about a window from each anchor on. A stamp that is merely late does not raise it."""
    least, reach = lag.copy(), 1
    while reach < window:
        least[:-reach] = np.minimum(least[:-reach], least[reach:])
        reach *= 2
    return least


def _level_shifts(lag: np.ndarray, rows: np.ndarray, jumps: np.ndarray, window: int) -> np.ndarray:
    """The mean lag in the window from each anchor on, less that in the window before it. It shows a loss that jitter
    hides. It is 0 where the windows hold a jump, or where the stamps turn coarser, as those of six digits do."""
    rises = np.diff(lag, prepend=lag[0])
    rises[jumps] = 0
    sums = np.concatenate([[0], np.cumsum(np.cumsum(rises))])
    at = np.arange(window, len(lag) - window)
    before, after = at - window, at + window
    spans_jump = np.searchsorted(jumps, before, "right") < np.searchsorted(jumps, after, "left")
    coarsens = rows[after] - rows[at] > 1.2 * (rows[at] - rows[before])
    shift = (sums[after] - 2 * sums[at] + sums[before]) / window
    shifts = np.zeros(len(lag))
    shifts[at] = np.where(spans_jump | (coarsens & (shift < 0)), 0, shift)
    return shifts
