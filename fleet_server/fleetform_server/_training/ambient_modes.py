"""How many modes a band of ambient spectra has, and where they usually lie."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._modes.ambient import coordinates
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.curve import Curve, fit_curve, may_hold_a_tone, why_missing
from fleetform._modes.ambient.excerpt import Excerpt, coordinate_lines, excerpt_of, first_masks, median_reach, smoothed
from fleetform._modes.ambient.identify import identify, modes_of
from fleetform._modes.ambient.whittle import Lines, first_guess, fit_peaks
from fleetform._signals.spectrum import Spectrum

_TYPICAL_DAMPING = 0.01  # only to choose how far to smooth
_MOST_MODES = 4  # in one band
_LEAST_POWER = 0.02  # of the strongest direction; a weaker one may be the same mode, whose shape wavers
_ANOTHER_PEAK = 20.0  # the gain in log likelihood that three more parameters must bring
WANDERING_TONE_DAMPING = 0.003  # a harmonic that wanders by 0.2% passes for a mode with up to this much
_LEAST_SHARE = 0.25  # of the spectra must show a band's modes; calms and harmonics may take the rest


class HiddenModeError(InputError):
    """A band's highest peak is a tone, so whether it has a mode can't be told."""


def usual_modes(spectra: Sequence[Spectrum], low_hz: float, high_hz: float) -> AmbientBand:
    """From a sample of spectra with the same channels. The number of modes is the one that most of them show."""
    found = [band for band in (_discover(each, low_hz, high_hz) for each in spectra) if band]
    if len(found) < max(_LEAST_SHARE * len(spectra), 1):
        if (hidden := sum(_shows_tone(each, low_hz, high_hz) for each in spectra)) > len(spectra) / 2:
            raise HiddenModeError(
                f"no mode between {low_hz:g} and {high_hz:g} Hz: in {hidden} of {len(spectra)} record(s) the peak "
                "there is too sharp for one, and may be a harmonic that hides it; add records at other rotor speeds, "
                "give the speed (0 if parked), record for longer, or choose another band"
            )
        raise InputError(
            f"no mode between {low_hz:g} and {high_hz:g} Hz: {len(found)} of {len(spectra)} record(s) show a peak "
            "there that stands clear of the noise, and is too broad to be a harmonic; choose a band around a peak, "
            "leave out --band, or record for longer in more wind"
        )
    kinds = Counter((band.natural_hz.size, band.separable) for band in found)
    usual = max(kinds, key=lambda kind: (kinds[kind], -kind[0]))
    alike = [band for band in found if (band.natural_hz.size, band.separable) == usual]
    typical = sorted(alike, key=lambda band: band.damping.prod())[len(alike) // 2]
    tracked = [identify(each, typical) for each in spectra]
    poles = np.array([(each.natural_hz, each.damping) for each in tracked] + [(typical.natural_hz, typical.damping)])
    natural_hz, damping = np.nanmedian(poles, axis=0)
    return AmbientBand(low_hz, high_hz, natural_hz, damping, typical.shapes, typical.separable)


def _shows_tone(spectrum: Spectrum, low_hz: float, high_hz: float) -> bool:
    excerpt = excerpt_of(spectrum, low_hz, high_hz)
    used = first_masks(excerpt, median_reach(excerpt.total, _TYPICAL_DAMPING * high_hz))[0]
    return not used[excerpt.total.power.argmax()]


def _discover(spectrum: Spectrum, low_hz: float, high_hz: float) -> AmbientBand | None:
    """Modes of different shapes are looked for first, and failing that, several peaks in the one direction."""
    excerpt = excerpt_of(spectrum, low_hz, high_hz)
    reach = median_reach(excerpt.total, _TYPICAL_DAMPING * high_hz)
    found = [band for used in first_masks(excerpt, reach) if (band := _discover_from(excerpt, used, reach))]
    best = max(found, key=lambda band: band.natural_hz.size * band.separable, default=None)
    return best and replace(best, low_hz=low_hz, high_hz=high_hz)


def _discover_from(excerpt: Excerpt, used: np.ndarray, reach: int) -> AmbientBand | None:
    powers, _ = coordinates.principal_directions(excerpt.values[used])
    for count in range(min(int((powers >= _LEAST_POWER * powers[0]).sum()), _MOST_MODES), 0, -1):
        filters = coordinates.modal_filters(excerpt.values[used], count)
        spectra = coordinate_lines(excerpt, filters, used, reach)
        curves = [_peaks_of(lines, excerpt, used, reach, several=count == 1) for lines in spectra]
        if all(_are_modes(curve, excerpt) for curve in curves):
            modes = modes_of(excerpt, filters, curves, [None] * sum(len(each.fit.resonances) for each in curves))
            order = modes.natural_hz.argsort()
            poles = (modes.natural_hz[order], modes.damping[order])
            return AmbientBand(0.0, 0.0, *poles, modes.shapes[order], separable=count > 1)
    return None


def _are_modes(curve: Curve, excerpt: Excerpt) -> bool:
    """No usual damping is known yet, so a peak that is narrower than a line and as sharp as a tone is not trusted."""
    fit = curve.fit
    sharp = fit.damping < np.minimum(WANDERING_TONE_DAMPING, curve.lines.spacing_hz / fit.natural_hz)
    reasons = why_missing(curve, excerpt.harmonics, np.zeros(sharp.size))
    return not any(reasons) and not (sharp & may_hold_a_tone(excerpt, fit)).any()


def _peaks_of(lines: Lines, excerpt: Excerpt, used: np.ndarray, reach: int, several: bool) -> Curve:
    hz, smooth = lines.frequency_hz, smoothed(lines, used, reach)
    above_trend = smooth / np.exp(np.interp(hz, hz[[0, -1]], np.log(smooth[[0, -1]])))
    peak = int(above_trend.argmax())
    half_width_hz = max(int(np.count_nonzero(above_trend > above_trend[peak] / 2)), 2) * lines.spacing_hz / 2
    fit = fit_peaks(lines, used, first_guess(lines, smooth, hz[[peak]], np.array([half_width_hz / hz[peak]])))
    while several and fit.natural_hz.size < _MOST_MODES:
        # The new peak may lie where the fit falls shortest, or be the other half of the broadest one.
        broadest, damping = int(fit.damping.argmax()), np.append(fit.damping, fit.damping.min())
        split_hz = np.append(fit.natural_hz, fit.natural_hz[broadest] * (1 + fit.damping[broadest] / 2))
        split_hz[broadest] *= 1 - fit.damping[broadest] / 2
        starts = ((np.append(fit.natural_hz, hz[(smooth / fit.model).argmax()]), damping), (split_hz, damping / 2))
        better = min(
            (fit_peaks(lines, used, first_guess(lines, smooth, *each)) for each in starts), key=lambda each: each.misfit
        )
        if fit.misfit - better.misfit < _ANOTHER_PEAK or not _are_modes(Curve(lines, used, better), excerpt):
            break
        fit = better
    return fit_curve(lines, used, excerpt.harmonics, fit.parameters)
