"""One band of an ambient spectrum, made ready for a fit: its channels scaled, and its likely tones marked."""

from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._modes.ambient import coordinates
from fleetform._modes.ambient.tones import Rotor, running_median, tones
from fleetform._modes.ambient.whittle import Lines
from fleetform._modes.grid import MIN_LINES
from fleetform._signals.spectrum import ROTOR_SPEED, ROTOR_SPEED_SD, Spectrum

_MEDIAN_REACH = (6, 40)  # lines on each side, which a tone must be narrower than
_PEDESTAL = 0.003  # of the peak: it is reached 18 half-widths away, and lines beyond say little of the mode
_MEDIAN_HALF_WIDTHS = 1.5  # on each side: a running median so wide removes a tone, and keeps most of a mode


class Excerpt(NamedTuple):
    """A band of a spectrum, with its channels scaled to count alike."""

    values: np.ndarray  # (n, S, S)
    scales: np.ndarray  # (S,)
    total: Lines  # the sum over the channels
    harmonics: np.ndarray  # (H, n)
    speed_known: bool


def excerpt_of(spectrum: Spectrum, low_hz: float, high_hz: float) -> Excerpt:
    hz = spectrum.frequency_hz
    inside = slice(np.searchsorted(hz, max(low_hz, 2 * spectrum.spacing_hz)), np.searchsorted(hz, high_hz, "right"))
    if hz[inside].size < MIN_LINES:
        raise InputError(
            f"{spectrum.label} has {hz[inside].size} lines from {low_hz:g} to {high_hz:g} Hz, and a band needs "
            f"{MIN_LINES}; widen the band, or measure with a longer block"
        )
    scales = coordinates.channel_scales(spectrum.values[inside])
    values = spectrum.values[inside] / np.outer(scales, scales)
    power = np.trace(values, axis1=1, axis2=2).real
    total = Lines(hz[inside], np.maximum(power, 1e-12 * power.max() + 1e-30), spectrum.averages, spectrum.looks)
    rotor = Rotor(spectrum.conditions.get(ROTOR_SPEED, 0.0), spectrum.conditions.get(ROTOR_SPEED_SD, 0.0))
    return Excerpt(values, scales, total, rotor.harmonics(total), ROTOR_SPEED in spectrum.conditions)


def median_reach(lines: Lines, half_width_hz: float) -> int:
    """Lines on each side of the running median that stands for the spectrum without its tones."""
    return int(np.clip(_MEDIAN_HALF_WIDTHS * half_width_hz / lines.spacing_hz, *_MEDIAN_REACH))


def first_masks(excerpt: Excerpt, reach: int) -> list[np.ndarray]:
    """Lines (n,) to start from, before there is a fit to hold them against: the likelier choice first.

    A mode that is only a line or two wide looks like a tone at first, so the second keeps all but the harmonics.
    """
    suspect = tones(excerpt.total, running_median(excerpt.total.power, reach), excerpt.harmonics)
    near_harmonics = excerpt.harmonics[(excerpt.harmonics & suspect).any(axis=1)].any(axis=0)
    masks = [~suspect, ~near_harmonics] if (suspect != near_harmonics).any() else [~suspect]
    return [each for each in masks if each.sum() >= MIN_LINES] or [np.ones_like(suspect)]


def smoothed(lines: Lines, used: np.ndarray, reach: int) -> np.ndarray:
    """The power (n,), with the lines that are not `used` bridged over."""
    bridged = np.interp(lines.frequency_hz, lines.frequency_hz[used], lines.power[used])
    return running_median(bridged, max(reach // 2, 1))


def coordinate_lines(excerpt: Excerpt, filters: np.ndarray, used: np.ndarray, reach: int) -> list[Lines]:
    """The spectrum behind each filter, raised by a constant which the fit's floor takes up.

    Whittle's likelihood weighs a line by 1 / power². Without the constant, an antiresonance would rule the fit.
    """
    spectra = [excerpt.total._replace(power=power) for power in coordinates.power_of(excerpt.values, filters)]
    return [each._replace(power=each.power + _PEDESTAL * smoothed(each, used, reach).max()) for each in spectra]
