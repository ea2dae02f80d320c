"""Choosing bands unasked, around the clear modes of a sample of ambient spectra."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from fleetform._errors import InputError
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.coordinates import channel_scales
from fleetform._modes.ambient.tones import running_median
from fleetform._signals.spectrum import Spectrum
from fleetform_server._training.ambient_modes import WANDERING_TONE_DAMPING, usual_modes

_MOST_MODES = 6
_MOST_TRIED = 12  # peaks; each costs a fit in every spectrum
_FIRST_LINE = 12  # below it, a band has no room for a flank
_TONE_REACH = 4  # lines on each side: a running median over them removes the main lobe of a tone
_STEP = 0.002  # of the common grid, in log frequency
_SMOOTHING_STEPS = 2.5  # half a percent, which is as narrow as most modes are
_CLEAR_RISE = 4.0  # in power, over the higher of the valleys beside a peak: 6 dB
_BROADEST = 0.12  # half-width, in log frequency; a broader hump is the wind's or a filter's
_ROOM, _ROOM_HALF_WIDTHS, _ROOM_LINES = 0.08, 4.0, 10  # on each side of a peak, whichever is most
_WIDENING = 2.5  # of the room, where no other mode is near: the far flanks fix the wind's slope, and so the frequency
_CLOSE = 0.6  # of their room: peaks that are nearer than this share a band


class _Peak(NamedTuple):
    """In log frequency."""

    centre: float
    room: float


def propose_bands(spectra: Sequence[Spectrum]) -> list[tuple[float, float]]:
    """A band around each of the clearest modes, with room for it to move. Close ones share a band.

    The spectra have the same channels. A peak counts only if a fit shows it to be a mode, and no tone.
    """
    limits_hz = (
        max(max(each.frequency_hz[0], _FIRST_LINE * each.spacing_hz) for each in spectra),
        min(each.frequency_hz[-1] for each in spectra),
    )
    peaks = _clear_peaks(spectra, *limits_hz) if limits_hz[0] < limits_hz[1] else []
    groups = _close_groups(peaks)
    bands, modes = [], 0
    for group in sorted(groups, key=lambda group: min(map(peaks.index, group))):
        narrow, wide = (_band_around(group, peaks, widening, limits_hz[1]) for widening in (1.0, _WIDENING))
        found = _modes_in(spectra, *narrow)
        if found and modes + found.natural_hz.size <= _MOST_MODES:
            bands.append(wide if wide != narrow and _agree(found, _modes_in(spectra, *wide)) else narrow)
            modes += found.natural_hz.size
        if modes == _MOST_MODES:
            break
    if not bands:
        raise InputError(
            "found no clear mode (a peak of 6 dB that is too broad to be a harmonic, in most records); "
            "name a band with --band LO:HI, or record for longer in more wind"
        )
    return sorted(bands)


def _log_level(spectrum: Spectrum, log_hz: np.ndarray) -> np.ndarray:
    """The log power on the common grid, with all channels counting alike, and without tones."""
    power = (spectrum.powers / channel_scales(spectrum.values) ** 2).sum(axis=1)
    level = np.log(running_median(power, _TONE_REACH) + 1e-300)
    edges_hz = np.exp(np.append(log_hz, log_hz[-1] + _STEP) - _STEP / 2)
    area = np.interp(edges_hz, spectrum.frequency_hz + spectrum.spacing_hz / 2, level.cumsum() * spectrum.spacing_hz)
    return np.asarray(np.diff(area) / np.diff(edges_hz))


def _clear_peaks(spectra: Sequence[Spectrum], low_hz: float, high_hz: float) -> list[_Peak]:
    """The clearest first. Modes that differ between the spectra blur into one peak, and so get more room."""
    log_hz = np.arange(np.log(low_hz), np.log(high_hz), _STEP)
    level = np.mean([_log_level(each, log_hz) for each in spectra], axis=0)
    level = ndimage.gaussian_filter1d(level, _SMOOTHING_STEPS, mode="nearest")
    places, found = signal.find_peaks(level, prominence=np.log(_CLEAR_RISE))
    half_widths = signal.peak_widths(np.exp(level - level.max()), places)[0] * _STEP / 2
    line_widths = max(each.spacing_hz for each in spectra) / np.exp(log_hz[places])
    rooms = np.maximum(np.maximum(_ROOM_HALF_WIDTHS * half_widths, np.log1p(_ROOM_LINES * line_widths)), _ROOM)
    clearest = [n for n in np.argsort(-found["prominences"]) if half_widths[n] < _BROADEST]
    return [_Peak(log_hz[places[n]], rooms[n]) for n in clearest[:_MOST_TRIED]]


def _close_groups(peaks: Sequence[_Peak]) -> list[list[_Peak]]:
    groups: list[list[_Peak]] = []
    for peak in sorted(peaks):
        if groups and peak.centre - groups[-1][-1].centre < _CLOSE * (peak.room + groups[-1][-1].room) / 2:
            groups[-1].append(peak)
        else:
            groups.append([peak])
    return groups


def _band_around(
    group: Sequence[_Peak], peaks: Sequence[_Peak], widening: float, highest_hz: float
) -> tuple[float, float]:
    """It reaches at most halfway to any other peak, so no two bands overlap."""
    first, last = group[0], group[-1]
    low = max(
        [first.centre - widening * first.room, *((each.centre + first.centre) / 2 for each in peaks if each < first)]
    )
    high = min(
        [last.centre + widening * last.room, *((each.centre + last.centre) / 2 for each in peaks if each > last)]
    )
    return _rounded(np.exp(low)), min(_rounded(np.exp(high)), float(highest_hz))


def _rounded(hz: float) -> float:
    """So that a band which is printed can be given again."""
    return float(f"{hz:.4g}")


def _modes_in(spectra: Sequence[Spectrum], low_hz: float, high_hz: float) -> AmbientBand | None:
    """None if any of the band's peaks may be a tone."""
    try:
        band = usual_modes(spectra, low_hz, high_hz)
    except InputError:
        return None
    return band if (band.damping >= WANDERING_TONE_DAMPING).all() else None


def _agree(narrow: AmbientBand, wide: AmbientBand | None) -> bool:
    """Whether the wider band shows the same modes, to half of their half-widths."""
    if wide is None or wide.natural_hz.size != narrow.natural_hz.size:
        return False
    return bool((np.abs(wide.natural_hz / narrow.natural_hz - 1) < narrow.damping / 2).all())
