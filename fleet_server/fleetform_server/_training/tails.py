"""Fitting the tail of healthy deviances, which turns a deviance into a surprise.

In a normal plot, the sorted cube roots of the deviances stand against the quantiles of a normal distribution. A `Tail`
is a straight line there: its `centre` is the height at 0, and its `spread` the slope. The line is fitted to the upper
part of the plot, where alarms come from, and drawn towards theory where data is scarce.

`shape` is a factor's (groups, size), and `independent` says how many independent measurements the deviances are worth.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import special

from fleetform._form.tails import Tail

_BLOM_OFFSET = 3 / 8  # the i-th smallest of n is plotted at the chance (i − 3/8) / (n + 1/4), after Blom

# Which part of the plot is fitted, as chances.
_WANTED_POINTS = 150  # the largest so many fix a slope to about a tenth
_LOWEST_START = 0.4  # further down, the plot shows the body of the distribution, and not its tail
_HIGHEST_START = 0.9  # however many there are, a tenth are used, so that a few wild ones cannot set the slope
_BELOW_OUTLIERS = 0.85  # where a fit ends that outliers must not bend

# Deviances that are nearly all alike must not give a tail so thin that any other is novel.
_LEAST_SHARE_OF_THEORY = 1 / 4
_LEAST_SPREAD = 1e-3

_SLOPE_ERROR = 1.1  # the standard error of the log of a slope through m points of the plot is about this over √m
_ERRORS_TO_HALF_BELIEVE = 2.5  # chance alone gives a departure of so many standard errors once in 80 times
_WORTH_OF_WIDEST_CASE = 3  # in measurements: with so few, the data and the widest case count alike
_SPARE_DOF = 2.0  # added to the number of measurements, so that Student's t has a variance even with one
_OUTLIER_WIDENING = 1.5  # with many groups the plot curves upwards, above the part that an outlier search fits


class _Line(NamedTuple):
    """Through part of the normal plot. It is given at the middle of its points, where it is known best."""

    middle: float  # their mean normal quantile
    height: float  # their mean cube root
    slope: float
    share: float  # of all the points

    @property
    def centre(self) -> float:
        return self.height - self.slope * self.middle


def fit_tail(deviances: np.ndarray, independent: int, shape: tuple[int, ...]) -> Tail:
    """From the held-out deviances (n,) of one factor, with NaN for any that are not known."""
    known = max(int((~np.isnan(deviances)).sum()), 1)
    start = np.clip(1 - _WANTED_POINTS / known, _LOWEST_START, _HIGHEST_START)
    return _tail_between(start, 1.0, deviances, independent, shape)


def outlier_tail(deviances: np.ndarray, independent: int, shape: tuple[int, ...]) -> Tail:
    """Fitted without the top of the plot, so that outliers cannot hide each other."""
    tail = _tail_between(_LOWEST_START, _BELOW_OUTLIERS, deviances, independent, shape)
    groups, _ = shape
    return tail if groups == 1 else replace(tail, spread=_OUTLIER_WIDENING * tail.spread)


def _tail_between(start: float, end: float, deviances: np.ndarray, independent: int, shape: tuple[int, ...]) -> Tail:
    groups, group_size = shape
    entries = groups * group_size
    line = _line_through_plot(deviances, start, end, entries)
    if groups == 1:
        return _drawn_to_theory(line, independent, entries)
    return _drawn_to_widest_case(line, independent, entries)


def _line_through_plot(deviances: np.ndarray, start: float, end: float, entries: int) -> _Line | None:
    """By least squares, between two chances. None if fewer than two points lie there."""
    roots = np.sort(np.cbrt(np.maximum(deviances[~np.isnan(deviances)], 0)))
    chances = (np.arange(1, roots.size + 1) - _BLOM_OFFSET) / (roots.size + 1 - 2 * _BLOM_OFFSET)
    used = (start <= chances) & (chances <= end)
    if used.sum() < 2:
        return None
    quantiles, height = special.ndtri(chances[used]), float(roots[used].mean())
    slope, _ = np.polyfit(quantiles, roots[used], 1)
    least_slope = max(_LEAST_SHARE_OF_THEORY * Tail.chi_square(entries).spread * height, _LEAST_SPREAD)
    return _Line(float(quantiles.mean()), height, max(float(slope), least_slope), float(used.mean()))


def _drawn_to_theory(line: _Line | None, independent: int, entries: int) -> Tail:
    """A Gaussian factor of one group has exactly the chi-square tail, so only a clear departure from it is kept."""
    theory = Tail.chi_square(entries)
    if line is None:
        return theory
    slope_error = _SLOPE_ERROR / math.sqrt(line.share * independent)
    slope = theory.spread * math.exp(_believed(math.log(line.slope / theory.spread), slope_error))

    # The variance of the mean plus z deviations of n normal variables is σ² (1 + z² / 2) / n.
    height_error = theory.spread * math.sqrt((1 + line.middle**2 / 2) / independent)
    expected_height = theory.centre + theory.spread * line.middle
    height = expected_height + _believed(line.height - expected_height, height_error)
    return Tail(line._replace(height=height, slope=slope).centre, slope, theory.dof, entries)


def _believed(departure: float, standard_error: float) -> float:
    """As much of a departure from theory as stands out from its error: next to none of a small one, all of a large."""
    return departure**3 / (departure**2 + (_ERRORS_TO_HALF_BELIEVE * standard_error) ** 2)


def _drawn_to_widest_case(line: _Line | None, independent: int, entries: int) -> Tail:
    """Groups are correlated in ways that the form does not model. At the worst, they all move as one entry."""
    widest = Tail.chi_square(1)
    if line is None:
        return Tail(widest.centre, widest.spread, _SPARE_DOF + 1, entries)
    trust = independent / (independent + _WORTH_OF_WIDEST_CASE)
    centre = line.centre + (1 - trust) * max(1 - line.centre, 0)  # a deviance is 1 on average, in theory
    spread = line.slope**trust * widest.spread ** (1 - trust)
    return Tail(centre, spread, _SPARE_DOF + independent, entries)
