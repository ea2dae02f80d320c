"""Measuring the step of a recording's first stamps, and how they stray from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetform_plugins._readers.timing.breaks import Break, Findings, Pace, anchor_rows, find_breaks
from fleetform_plugins._readers.timing.order import Habits
from fleetform_plugins._readers.timing.stamped import Stamped

_LONGEST_BURST = 80  # rows with stamps of their own; a rarer pause is a gap
_LONGEST_TIED_BURST = 500  # likewise, where most rows share their stamp
_WINDOW = 64  # anchors, whose mean lag then has an eighth of their scatter
_RARE = 0.002  # of the rows
_CHANCE_OF_TWINS = 1e-6  # below it, two equal rows are one sample written twice
_SHARP_SCATTER = 0.25  # steps
_MOST_SINGLE_LOSSES = 0.1  # of the rows; more count as scatter
_FEW_ANCHORS = 32  # too few to tell jitter from uneven sampling
_ROUNDING_SCATTER = 12**-0.5  # of an error that is uniform over one step
_LEAST_TICK = 4  # rows to a stamp, from which one row more or less is the drift of two clocks, and no loss


class Measured(NamedTuple):
    pace: Pace
    step_error: float  # its relative standard error
    uneven_from: int | None


def habits_of(head: Stamped) -> Habits | None:
    """None if the stamps never advance."""
    if not (np.diff(head.times) > 0).any():
        return None
    shuffled = (np.diff(head.times) < 0).mean() > 0.25
    rows = head.in_time_order() if shuffled else head
    steps = np.diff(rows.times[~rows.repeats()])
    step, longest_step = _rough_step(steps)
    tied = (steps == 0).mean() > 5 * _RARE
    crowded = ((steps > 0) & (steps < 0.4 * step)).mean() > _RARE
    sharp = not tied and not crowded
    chance_of_twins = np.prod(np.maximum(head.same_values().mean(axis=0), 1 / len(head)))
    return Habits(
        step,
        longest_step,
        sharp=sharp,
        sortable=sharp or not (crowded or (np.diff(head.times) < 0).mean() > 5 * _RARE),
        repeats_are_faults=bool(not tied or chance_of_twins < _CHANCE_OF_TWINS),
    )


def _rough_step(steps: np.ndarray) -> tuple[float, float]:
    """The mean step without the gaps, and the longest that counted towards it."""
    usual = float(np.median(steps[steps > 0]))
    burst = _LONGEST_TIED_BURST if (steps == 0).mean() > 0.5 else _LONGEST_BURST
    # A burst's pause must recur, so the two longest steps never count as one.
    rank = max(len(steps) - 1 - max(len(steps) // burst, 2), 0)
    longest = 2 * max(usual, float(np.sort(steps)[rank]))
    ordinary = steps[np.abs(steps) <= longest]
    mean = float(ordinary.mean())
    return (mean if mean > 0 else usual), longest


def measure(stretches: list[np.ndarray], rough_step: float) -> Measured | None:
    """From stamps in order, in one array for each start of the clock. None if they are too few to show a step."""
    times = max(stretches, key=len)
    rows = anchor_rows(times, rough_step)
    if len(rows) == len(times) - 1:
        rows = np.arange(len(times))
    in_bursts = len(rows) < 0.9 * len(times)
    if len(rows) < 2 + in_bursts:
        return None
    step = _first_guess(times, rows, rough_step)
    for _ in range(4):  # the breaks depend on the step, and the step on the breaks
        pace = _pace(times, rows, step)
        findings = find_breaks(times, pace)
        step, spread = _pooled_slope(times, rows, findings.breaks) or (step, np.inf)
    pace = replace(pace, step=step)
    if findings != Findings([], None) and (rounded := _merely_rounded(_longest_part(times, findings.breaks), pace)):
        return rounded
    scatter = max(pace.scatter, _ROUNDING_SCATTER * in_bursts)
    unclear = len(rows) < _FEW_ANCHORS and scatter > _SHARP_SCATTER and not (np.diff(times) == 0).any()
    return Measured(pace, scatter / spread, 0 if unclear else findings.uneven_from)


def _first_guess(times: np.ndarray, rows: np.ndarray, rough_step: float) -> float:
    """The rough step is too long if many single samples were lost, and rough indeed if stamps come in bursts."""
    steps = np.diff(times[rows]) / np.diff(rows)
    usual = float(np.median(steps))
    if len(rows) < len(times) / 2:
        return usual
    doubled = steps > 1.6 * usual
    spacings = np.diff(np.flatnonzero(doubled))
    is_rounding = _is_last_digit(usual) and len(spacings) > 1 and np.median(np.abs(np.diff(spacings))) <= 1
    if len(rows) < len(times) or is_rounding or doubled.mean() > _MOST_SINGLE_LOSSES:
        return rough_step
    return float(steps[~doubled].mean())


def _is_last_digit(step: float) -> bool:
    return bool(step > 0 and abs(np.log10(step) - np.rint(np.log10(step))) < 1e-3)


def _longest_part(times: np.ndarray, breaks: list[Break]) -> np.ndarray:
    """Between the breaks that are too large to come of rounding."""
    borders = [row for each in breaks if each.lost > 1 for row in (each.first, each.end)]
    return max(np.split(times, borders), key=len)


def _pace(times: np.ndarray, rows: np.ndarray, step: float) -> Pace:
    rises = np.diff(times[rows]) / step - np.diff(rows)
    strays = np.sort(np.abs(rises - np.median(rises)))
    # Nine tenths of the differences of two normal errors lie within 2.33σ. The largest few are gaps.
    scatter = float(strays[max(min(int(0.9 * len(strays)), len(strays) - 3), 0)]) / 2.33
    window = int(np.clip(len(rows) // 8, 2, _WINDOW))
    burst = int(np.quantile(np.diff(rows), 0.9, method="lower"))
    floor = 1.5 if burst >= _LEAST_TICK else 0.5
    # Normal noise passes these two limits less than once in a million anchors.
    least_jump = max(floor, (4.5 if window == _WINDOW else 7) * scatter)
    least_slip = max(floor + 0.1, 6 * scatter * (2 / window) ** 0.5)
    return Pace(step, scatter, least_jump, least_slip, window, burst)


def _pooled_slope(times: np.ndarray, rows: np.ndarray, breaks: list[Break]) -> tuple[float, float] | None:
    """The least-squares slope of parallel lines, one for each unbroken stretch, and √Σ(row − its stretch's mean)²."""
    stretch = np.searchsorted([each.first for each in breaks], rows, "right")
    counts = np.maximum(np.bincount(stretch), 1)

    def centred(values: np.ndarray) -> np.ndarray:
        return np.asarray(values - (np.bincount(stretch, values) / counts)[stretch])

    index, elapsed = centred(rows), centred(times[rows] - times[0])
    squares, products = float(index @ index), float(index @ elapsed)
    return (products / squares, squares**0.5) if squares and products > 0 else None


def _merely_rounded(times: np.ndarray, pace: Pace) -> Measured | None:
    """Whole milliseconds at 997 Hz skip one now and then, as if a sample were lost. But they do so regularly."""
    steps, rows = np.diff(times), np.arange(len(times))
    if (line := _pooled_slope(times, rows, [])) is None:
        return None
    (step, spread), digit = line, float(np.median(steps))
    skips = int((np.abs(steps - digit) > digit / 2).sum())
    if not _is_last_digit(digit) or skips < 3 or np.ptp(times - times[0] - step * rows) > 1.1 * digit:
        return None
    limit = 1.2 * digit / step
    return Measured(replace(pace, step=step, least_jump=limit, least_slip=limit), _ROUNDING_SCATTER / spread, None)
