"""How a response dies away after a hit."""

from typing import NamedTuple

import numpy as np

from fleetform._signals.hammer.finder import Hit
from fleetform._signals.pulses import median

PARTS = 8
_LEAST_BEFORE = 8  # samples, to tell a level from
_LAST_BEFORE = 16  # samples; or that share of those before, if more
_STILL_FALLING = 2.0  # in power over a quarter of the block; noise would hold steady
_NOISE_LINES = 32  # whose median is the noise, which need not be white
_TONE = 5.0  # times that median; noise gets there on one line in 30 million
_VISIBLE = 0.01  # of the strongest mode
_STEADY, _HUM = 0.8, 0.3  # a tone that keeps so much of its size, and is under this share of the strongest, is hum
_DRIFT_LINES = 2
_TINY = 1e-300


def _hann(size: int) -> np.ndarray:
    return np.asarray(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)


def offsets(responses: np.ndarray) -> np.ndarray:
    """The level at which each rests. The ringing leaks far less into a tapered mean than into a plain one."""
    weights = _hann(responses.shape[1])
    return np.array([np.average(row, weights=weights) for row in responses])


class RingDown(NamedTuple):
    """The power of each response in the equal parts of a hit's block, and just ahead of it (NaN if not seen)."""

    start: int
    part_samples: float
    powers: np.ndarray  # (responses, PARTS)
    before: np.ndarray  # (responses,)

    @classmethod
    def of(cls, hit: Hit) -> "RingDown":
        powers, before = [], []
        for row, ahead, offset in zip(hit.responses, hit.before, offsets(hit.responses), strict=True):
            powers.append([part @ part / max(part.size, 1) + _TINY for part in np.array_split(row - offset, PARTS)])
            before.append(_power_before((ahead - offset) ** 2))
        return cls(hit.start, hit.responses.shape[1] / PARTS, np.array(powers), np.array(before))

    @property
    def first(self) -> np.ndarray:
        return self.powers[:, 0]

    @property
    def last(self) -> np.ndarray:
        return self.powers[:, -1]

    def power_at(self, sample: int, row: int) -> float:
        """Extrapolated from the block's end if that still falls, and else from its first half, which has less noise."""
        powers = self.powers[row]
        early, late = (PARTS - 3, PARTS - 1) if powers[-3] > _STILL_FALLING * powers[-1] else (0, PARTS // 2)
        parts_on = (sample - self.start) / self.part_samples - (late + 0.5)
        return float(powers[late] * min(powers[late] / powers[early], 1.0) ** (parts_on / (late - early)))


def _power_before(squares: np.ndarray) -> float:
    """An analyser may have joined its blocks end to end, and then only the last samples belong to this hit."""
    if squares.size < _LEAST_BEFORE:
        return np.nan
    return float(min(squares.mean(), squares[-max(_LAST_BEFORE, squares.size // _LAST_BEFORE) :].mean()))


def remaining_share(responses: np.ndarray) -> float:
    """What is left at the block's end of the mode that lasts longest, as a share of its first amplitude.

    That is also the error that cutting it off would give its peak. The spectra of the first and the last quarter are
    compared, since a weak mode that lasts would not show in the overall level.
    """
    quarter = responses.shape[1] // 4
    if quarter < 4 * _DRIFT_LINES:
        return 1.0
    taper, most = _hann(quarter), 0.0
    for row, offset in zip(responses, offsets(responses), strict=True):
        head, tail = (
            np.abs(np.fft.rfft((part - offset) * taper))[_DRIFT_LINES:] for part in (row[:quarter], row[-quarter:])
        )
        kept, size = tail / (head + _TINY), head / (head.max() + _TINY)
        is_hum = (kept > _STEADY) & (size < _HUM)
        ringing = (tail > _TONE * _noise_floor(tail)) & (size > _VISIBLE) & ~is_hum & _are_peaks(head)
        most = max(most, kept[ringing].max(initial=0.0))
    return float(min(most, 1.0) ** (4 / 3))  # the two quarters lie three apart


def _noise_floor(spectrum: np.ndarray) -> np.ndarray:
    stretches = np.array_split(spectrum, max(spectrum.size // _NOISE_LINES, 1))
    return np.repeat([median(each) for each in stretches], [each.size for each in stretches])


def _are_peaks(spectrum: np.ndarray) -> np.ndarray:
    padded = np.pad(spectrum, 1)
    return np.asarray((spectrum >= padded[:-2]) & (spectrum >= padded[2:]))
