"""Finding the lines that a rotor, the mains or a rig has put into a spectrum, so that a fit can leave them out."""

import math
from typing import NamedTuple

import numpy as np

from fleetform._modes.ambient.whittle import Lines

_TONE_SDS = 4.2  # one honest line in 75,000 stands so high
_HARMONIC_SDS = 2.5  # less is asked where a harmonic is expected
_SKIRT_RATIO = 1.3  # a tone reaches as far as the lines stand this much too high
_SKIRT_LINES = 2  # and then as far again as the main lobe of the window
_WANDER = 0.002  # of the speed, at least: no rotor is steadier, and no speed is given more exactly
_WANDER_SDS = 2.5


class Rotor(NamedTuple):
    rpm: float
    rpm_sd: float = 0.0

    def harmonics(self, lines: Lines) -> np.ndarray:
        """For each multiple of the speed in the band, the lines over which it may lie: shape (H, n)."""
        hz, turns_hz = lines.frequency_hz, abs(self.rpm) / 60
        if turns_hz < 2 * _SKIRT_LINES * lines.spacing_hz:  # parked, or so slow that its harmonics merge
            return np.zeros((0, hz.size), dtype=bool)
        centres_hz = turns_hz * np.arange(max(math.floor(hz[0] / turns_hz), 1), math.ceil(hz[-1] / turns_hz) + 1)
        reach_hz = (
            _WANDER_SDS * max(_WANDER, self.rpm_sd / abs(self.rpm)) * centres_hz + _SKIRT_LINES * lines.spacing_hz
        )
        windows = np.abs(hz - centres_hz[:, None]) <= reach_hz[:, None]
        return np.asarray(windows[windows.any(axis=1)])


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """Over `reach` lines on each side, mirrored at the ends."""
    reach = min(reach, values.size - 1)
    padded = np.concatenate([values[reach:0:-1], values, values[-2 : -reach - 2 : -1]])
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)
    return np.asarray(np.partition(windows, reach, axis=1)[:, reach])


def _sds_too_high(ratio: np.ndarray, looks: np.ndarray | float) -> np.ndarray:
    """For a mean of so many exponential variables, whose cube root is nearly normal (Wilson and Hilferty)."""
    return np.asarray((np.cbrt(ratio) - 1 + 1 / (9 * looks)) * 3 * np.sqrt(looks))


def tones(lines: Lines, expected: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """The lines (n,) that stand too high above what is `expected`, with their skirts, and the harmonics that show.

    A harmonic's lines include the window's main lobe already. Another skirt would only cost a mode beside it its flank.
    """
    ratio = lines.power / expected
    too_high = _sds_too_high(ratio, lines.averages) > _TONE_SDS
    found = _with_skirts(too_high, ratio) if too_high.any() else too_high
    if len(harmonics):
        sizes = harmonics.sum(axis=1)
        as_a_whole = _sds_too_high(harmonics @ ratio / sizes, np.maximum(lines.looks * sizes, lines.averages))
        showing = (as_a_whole > _HARMONIC_SDS) | (harmonics & too_high).any(axis=1)
        found = found | harmonics[showing].any(axis=0)
    return np.asarray(found)


def _with_skirts(too_high: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Those lines (n,), the runs of somewhat high lines that touch them, and a main lobe more on each side."""
    high = too_high | (np.convolve(ratio, np.ones(3) / 3, "same") > _SKIRT_RATIO)
    runs = np.cumsum(~high)  # the same along each run of high lines
    touched = np.bincount(runs, too_high) > 0
    skirted = high & touched[runs]
    return np.asarray(np.convolve(skirted, np.ones(2 * _SKIRT_LINES + 1))[_SKIRT_LINES:-_SKIRT_LINES] > 0)
