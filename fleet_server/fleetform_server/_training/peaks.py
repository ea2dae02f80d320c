"""The peaks of one FRF's magnitude, over all its channels, with what tells a mode from noise or a tone."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from fleetform._signals.frf import Frf
from fleetform._signals.lines import ranges_hz
from fleetform._signals.noise import MEDIAN_ROUGHNESS, coherence_variance

_RISE = 1.5  # a peak stands this many times above the higher of the valleys beside it
_NOISE_SDS = 5.0  # and this far above them, which noise does not reach in thousands of lines
_TURN_HALF_WIDTHS = 3.0  # on each side of a mode, over which its phase turns by 143°
_OVERFLOW = 1e30  # what analysers write for a line that they could not work out

# Widths in lines. Each is several times that of a narrow peak, which so does not count as noise.
_ROUGHNESS_LINES, _NOISE_LINES, _COHERENCE_LINES = 41, 21, 15


class Peak(NamedTuple):
    frequency_hz: float
    half_width_hz: float
    rise: float  # its height over that of the higher valley beside it
    coherence: float  # around it
    turn_degrees: float  # of the phase across it; NaN if the FRF has none


def peaks_of(frf: Frf) -> list[Peak]:
    """In rising order. An FRF that was sent as bands is searched in each of them."""
    return [peak for part in ranges_hz(frf.frequency_hz) for peak in _peaks_between_gaps(frf.between(*part))]


def _peaks_between_gaps(frf: Frf) -> list[Peak]:
    hz, values = frf.frequency_hz, _counting_alike(frf.values)
    power = np.abs(values) ** 2
    magnitude = np.sqrt(ndimage.gaussian_filter1d(power.sum(axis=0), 1.0))
    rounding = 1e-9 * magnitude.max()

    lines, found = signal.find_peaks(magnitude, prominence=_NOISE_SDS * _noise_sd(frf, values, power) + rounding)
    rise = magnitude[lines] / (magnitude[lines] - found["prominences"] + rounding)
    lines, rise = lines[rise >= _RISE], rise[rise >= _RISE]
    half_power_lines, *_ = signal.peak_widths(magnitude**2, lines)
    half_widths_hz = half_power_lines * np.gradient(hz)[lines] / 2

    coherence = np.ones_like(power) if frf.coherence is None else np.nan_to_num(frf.coherence, nan=1.0)
    around = ndimage.uniform_filter1d(_over_channels(coherence, power), _COHERENCE_LINES)
    return [
        Peak(hz[line], half_width_hz, own_rise, around[line], _turn_degrees(hz, values, line, half_width_hz))
        for line, half_width_hz, own_rise in zip(lines, half_widths_hz, rise, strict=True)
    ]


def _counting_alike(values: np.ndarray) -> np.ndarray:
    """Each channel (S, n) over its median size, so that units do not matter. A dead one stays at 0."""
    values = np.where(np.abs(values) < _OVERFLOW, values, 0)
    typical = np.median(np.abs(values), axis=1, keepdims=True)
    return np.asarray(values / (typical + 1e-12 * np.abs(values).max() + 1e-300))


def _noise_sd(frf: Frf, values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Of the magnitude over all channels, at each line: shape (n,)."""
    variance = coherence_variance(values, frf.coherence, frf.averages)
    if variance is None:
        roughness = np.abs(np.diff(values, 2, prepend=values[:, :1], append=values[:, -1:])) ** 2
        variance = ndimage.median_filter(roughness, (1, _ROUGHNESS_LINES), mode="reflect") / MEDIAN_ROUGHNESS
    noise_sd = np.sqrt(_over_channels(variance, power))
    return np.asarray(np.minimum(noise_sd, ndimage.median_filter(noise_sd, _NOISE_LINES)))  # leakage is not noise


def _over_channels(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The mean (n,) of values (S, n), with each channel weighted by its power at that line."""
    return np.asarray((power * values).sum(axis=0) / (power.sum(axis=0) + 1e-300))


def _turn_degrees(frequency_hz: np.ndarray, values: np.ndarray, line: int, half_width_hz: float) -> float:
    """From one side of a peak to the other, with the channels combined as they move at the peak."""
    near = values[:, np.abs(frequency_hz - frequency_hz[line]) <= _TURN_HALF_WIDTHS * half_width_hz]
    if not near.imag.any():
        return np.nan
    phase = np.unwrap(np.angle(values[:, line].conj() @ near))
    return float(np.degrees(abs(phase[-1] - phase[0])))
