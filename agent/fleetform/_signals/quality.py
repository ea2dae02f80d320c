"""Telling a faulty sensor from a changed structure. Each check returns a fault's text by channel, any force first."""

from collections.abc import Sequence

import numpy as np

from fleetform._signals.frf import Frf

_DRIVEN_CLIPPING = "is clipping; lower the drive or widen the input range"
_AMBIENT_CLIPPING = "is clipping; widen the input range, or use a less sensitive accelerometer"
IMPULSIVE = 'comes in short pulses, which the window would spoil; set frf.input = "hammer"'
NOT_FINITE = "gives NaN or infinity; check its driver"
FLAT = "is flat; check its cable and supply"
_COHERENCE_LINES = 16


def clipping(ambient: bool) -> str:
    """The fault's text. Nobody can turn the wind down."""
    return _AMBIENT_CLIPPING if ambient else _DRIVEN_CLIPPING


def sample_faults(
    samples: np.ndarray, min_force_rms: float, full_scales: np.ndarray, ambient: bool = False
) -> dict[int, str]:
    """Check a stretch of shape (channels, n). A channel with NaN is zeroed in place, so that the others go on."""
    faults = {}
    for channel, (row, low, high) in enumerate(zip(samples, samples.min(axis=1), samples.max(axis=1), strict=True)):
        is_force = channel == 0 and not ambient
        if not -1e30 < low <= high < 1e30:
            row[:] = 0
            faults[channel] = NOT_FINITE
        elif low == high and row.size >= 16:
            faults[channel] = f"{'no excitation: ' * is_force}{FLAT}"
        elif max(-low, high) >= full_scales[channel] or (
            low < high
            and (_piles_up(row, low, high, is_force) or _piles_up(row, high, low, is_force))
            and not (ambient and _has_two_levels(row, low, high))
        ):
            faults[channel] = clipping(ambient)
        elif is_force and min_force_rms and row.std() < min_force_rms:
            faults[channel] = "no excitation: is below quality.min_force_rms; check the shaker"
    return faults


def _piles_up(row: np.ndarray, extreme: float, opposite: float, is_force: bool) -> bool:
    """A free signal thins out towards its extreme, and a clipped one piles up there."""
    count = np.count_nonzero(row == extreme)
    if count < 8 or (is_force and count > 0.4 * row.size):  # a binary or pulsed force rests on its extremes
        return False
    distance = np.abs(row[row != extreme] - extreme)
    return bool(count > 2 * np.count_nonzero(distance <= max(1.5 * distance.min(), 0.01 * abs(extreme - opposite))) + 4)


def _has_two_levels(row: np.ndarray, low: float, high: float) -> bool:
    """In a calm, a coarse converter only flickers between neighbouring counts, and both of them are extremes."""
    return bool(((row == low) | (row == high)).all())


def best_coherence(frf: Frf, bands: Sequence[tuple[float, float]] = ()) -> np.ndarray:
    """For each channel, the coherence of its best stretch of lines in or beside the bands (or anywhere).

    Leakage lowers coherence at a resonance, and noise where nothing is driven, so an average would condemn good data.
    Only the better half of a stretch counts, since a multisine may drive every other line.
    """
    if frf.coherence is None:
        return np.ones(len(frf.channels))
    hz, room_hz = frf.frequency_hz, _COHERENCE_LINES * np.diff(frf.frequency_hz[:2])[0]
    lines = np.any([(hz >= low - room_hz) & (hz <= high + room_hz) for low, high in bands or [(0, np.inf)]], axis=0)
    coherence = frf.coherence[:, lines] if lines.any() else frf.coherence
    width = min(_COHERENCE_LINES, coherence.shape[1])
    stretches = np.lib.stride_tricks.sliding_window_view(coherence, width, axis=1)[:, :: (width + 1) // 2]
    return np.asarray([np.sort(row)[:, width // 2 :].mean(axis=1).max() for row in stretches])


def coherence_faults(frf: Frf, bands: Sequence[tuple[float, float]], least: float) -> dict[int, str]:
    poor = best_coherence(frf, bands) < least
    if poor.all() and poor.size > 1:
        return {0: "no excitation: no response follows it (poor coherence); check the shaker and the force gauge"}
    return {
        int(row) + 1: "has poor coherence with the force; it may be loose, or the drive too weak"
        for row in np.flatnonzero(poor)
    }


class RateMeter:
    """The rate at which a live sensor's samples really arrive, by the host's clock."""

    _JITTER_S = 0.3  # how late a read may come
    _MEMORY_S = 120.0

    def __init__(self) -> None:
        self._last_s: float | None = None
        self._seconds = self._samples = 0.0

    def interrupt(self) -> None:
        self._last_s = None

    def add(self, count: int, now_s: float) -> None:
        if self._last_s is not None:
            if self._seconds > self._MEMORY_S:
                self._seconds, self._samples = self._seconds / 2, self._samples / 2
            self._seconds += now_s - self._last_s
            self._samples += count
        self._last_s = now_s

    @property
    def rate_hz(self) -> float | None:
        return self._samples / self._seconds if self._seconds >= 2 else None

    def doubt(self) -> float:
        """The fraction by which late reads could have put `rate_hz` off."""
        return self._JITTER_S / self._seconds

    def fault(self, expected_hz: float, tolerance: float) -> str | None:
        if self.rate_hz is None or abs(self.rate_hz / expected_hz - 1) <= tolerance + self.doubt():
            return None
        return (
            f"the sample rate is {self.rate_hz:.4g} Hz, not the configured {expected_hz:g}; correct sensor.rate_hz "
            "or the device"
        )
