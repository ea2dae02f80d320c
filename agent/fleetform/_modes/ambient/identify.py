"""The modes of one band in one ambient measurement, given where they usually lie."""

from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._modes.ambient import coordinates
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.tones import Rotor, running_median, tones
from fleetform._modes.ambient.whittle import MOST_DAMPING, Lines, Peaks, first_guess, fit_peaks, misfit_without_peaks
from fleetform._modes.grid import MIN_LINES
from fleetform._signals.spectrum import ROTOR_SPEED, ROTOR_SPEED_SD, Spectrum

HIDDEN, NOT_EXCITED = "hidden under a harmonic", "not excited"
LEAST_EVIDENCE = 15.0  # in log likelihood: noise alone gives a peak of some 5
_LEAST_HEIGHT = 1.0  # a resonance must at least double the spectrum at its peak
_LEAST_DAMPING, _LEAST_HALF_WIDTH_LINES = 0.001, 0.3  # anything sharper is a tone
_SHARPEST_SHARE = 0.25  # of the usual damping: likewise
_SHARPEST_ON_A_HARMONIC = 0.5
_MOST_HIDDEN = 0.5  # of a resonance's power may lie in lines that are left out
_MOST_UNEXPECTED = 0.25  # of a band's lines may be left out where no harmonic is expected
_BROAD_TONE_LINES = 18  # or this many, which one strong tone can take with its skirts
_MEDIAN_REACH = (6, 40)  # lines on each side, which a tone must be narrower than
_MASKING_ROUNDS = 3
_CORE_HALF_WIDTHS = 2.5  # a weak harmonic within so many of a peak would only widen the fit, and go unseen
_PEDESTAL = 0.003  # of the peak: it is reached 18 half-widths away, and lines beyond say little of the mode
_TONE_PULL = 0.5  # half-widths by which the sidebands of a strong tone on a peak can draw the fit
_DAMPING_SDS = 2.0  # a peak that is sharper than usual by more may have a tone in it


class Curve(NamedTuple):
    """One modal coordinate's spectrum, and its fit."""

    lines: Lines
    used: np.ndarray  # (n,): not left out as a tone
    fit: Peaks


class BandModes(NamedTuple):
    """Of M modes and S channels. One that was not measured has NaN, and its reason in `missing`."""

    natural_hz: np.ndarray  # (M,)
    damping: np.ndarray  # (M,)
    log_variances: np.ndarray  # (2, M): of log f and log ζ
    shapes: np.ndarray  # (M, S), complex, with the largest entry 1
    shape_sds: np.ndarray  # (M, S): of the real and of the imaginary part
    missing: list[str | None]
    curves: list[Curve]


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
    return int(np.clip(1.5 * half_width_hz / lines.spacing_hz, *_MEDIAN_REACH))


def first_masks(excerpt: Excerpt, reach: int) -> list[np.ndarray]:
    """Lines (n,) to start from, before there is a fit to hold them against: the likelier choice first.

    A mode that is only a line or two wide looks like a tone at first, so the second keeps all but the harmonics.
    """
    suspect = tones(excerpt.total, running_median(excerpt.total.power, reach), excerpt.harmonics)
    near_harmonics = excerpt.harmonics[(excerpt.harmonics & suspect).any(axis=1)].any(axis=0)
    masks = [~suspect, ~near_harmonics] if (suspect != near_harmonics).any() else [~suspect]
    return [each for each in masks if each.sum() >= MIN_LINES] or [np.ones_like(suspect)]


def smoothed(lines: Lines, used: np.ndarray, reach: int) -> np.ndarray:
    bridged = np.interp(lines.frequency_hz, lines.frequency_hz[used], lines.power[used])
    return running_median(bridged, max(reach // 2, 1))


def coordinate_lines(excerpt: Excerpt, filters: np.ndarray, used: np.ndarray, reach: int) -> list[Lines]:
    """The spectrum behind each filter, raised by a constant which the fit's floor takes up.

    Whittle's likelihood weighs a line by 1 / power². Without the constant, an antiresonance would rule the fit.
    """
    spectra = [excerpt.total._replace(power=power) for power in coordinates.power_of(excerpt.values, filters)]
    return [each._replace(power=each.power + _PEDESTAL * smoothed(each, used, reach).max()) for each in spectra]


def may_hold_a_tone(excerpt: Excerpt, fit: Peaks) -> np.ndarray:
    """For each resonance (K,), whether a harmonic lies within its half-width, or might since the speed is unknown."""
    away = np.abs(excerpt.total.frequency_hz / fit.natural_hz[:, None] - 1)
    on_the_peak = (away <= fit.damping[:, None]) | (away == away.min(axis=1, keepdims=True))
    return np.asarray((on_the_peak & excerpt.harmonics.any(axis=0)).any(axis=1) | (not excerpt.speed_known))


def fit_curve(lines: Lines, used: np.ndarray, harmonics: np.ndarray, start: np.ndarray) -> Curve:
    """Fit, find the tones against that fit, and fit again without them, until they stay the same."""
    fit = fit_peaks(lines, used, start)
    for _ in range(_MASKING_ROUNDS):
        clear = ~tones(lines, fit.model, harmonics)
        if (clear == used).all() or clear.sum() < MIN_LINES:
            break
        used, fit = clear, fit_peaks(lines, clear, fit.parameters)
    return Curve(lines, used, fit)


def _start(lines: Lines, smooth: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The usual poles, moved together to where the spectrum is highest."""
    hz, log_smooth = lines.frequency_hz, np.log(smooth)
    above_trend = log_smooth - np.interp(hz, hz[[0, -1]], log_smooth[[0, -1]])
    shifts = hz / natural_hz[0]
    heights = np.interp(np.outer(shifts, natural_hz), hz, above_trend, left=-np.inf, right=-np.inf).sum(axis=1)
    return first_guess(lines, smooth, natural_hz * shifts[heights.argmax()], damping)


def _without_harmonics_on_the_peak(excerpt: Excerpt, used: np.ndarray, start: np.ndarray) -> np.ndarray:
    """A harmonic on a peak would pass for part of it. So those are left out at first, and must earn their way back."""
    natural_hz, damping = np.exp(start[:-2].reshape(3, -1)[:2, :, None])
    core = (np.abs(excerpt.total.frequency_hz - natural_hz) <= _CORE_HALF_WIDTHS * damping * natural_hz).any(axis=0)
    fewer = used & ~excerpt.harmonics[(excerpt.harmonics & core).any(axis=1)].any(axis=0)
    return fewer if (fewer & core).any() and fewer.sum() >= MIN_LINES else used


def _is_swamped(curve: Curve, harmonics: np.ndarray) -> bool:
    """Whether so much was left out, with the highest line, that the fit may have taken a mode's flank for the mode."""
    unexpected = ~curve.used & ~harmonics.any(axis=0)
    too_many = unexpected.sum() > max(_MOST_UNEXPECTED * unexpected.size, _BROAD_TONE_LINES)
    return bool(too_many and unexpected[curve.lines.power.argmax()])


def why_missing(curve: Curve, harmonics: np.ndarray, usual_damping: np.ndarray) -> list[str | None]:
    """For each resonance of a fit, None if it is a mode that was measured."""
    lines, used, fit = curve
    hz, evident = lines.frequency_hz, misfit_without_peaks(lines, used) - fit.misfit >= LEAST_EVIDENCE
    swamped = _is_swamped(curve, harmonics)
    reasons: list[str | None] = []
    for natural_hz, damping, usual, resonance, variance in zip(
        fit.natural_hz, fit.damping, usual_damping, fit.resonances, fit.log_variances[0], strict=True
    ):
        peak = int(np.abs(hz - natural_hz).argmin())
        sharpest = usual * (_SHARPEST_ON_A_HARMONIC if harmonics[:, peak].any() else _SHARPEST_SHARE)
        sharp = damping < max(_LEAST_DAMPING, _LEAST_HALF_WIDTH_LINES * lines.spacing_hz / natural_hz, sharpest)
        covered = resonance[~used].sum() > _MOST_HIDDEN * resonance.sum()
        high = resonance[peak] >= _LEAST_HEIGHT * (fit.model[peak] - fit.resonances[:, peak].sum())
        placed = 0 < peak < hz.size - 1 and variance < damping**2 and damping < 0.99 * MOST_DAMPING
        if covered or swamped or (sharp and evident):
            reasons.append(HIDDEN)
        else:
            reasons.append(None if evident and high and placed and not sharp else NOT_EXCITED)
    return reasons


def log_variances(curve: Curve) -> np.ndarray:
    """The fit's, raised if the lines scatter more than steady noise would make them, as they do in gusts.

    A tone that was left out of a peak leaves sidebands in it, so it adds a doubt that grows with its strength.
    """
    lines, used, fit = curve
    resonant = used * (fit.resonances.sum(axis=0) / fit.model) ** 2 + 1e-300
    dispersion = np.average((lines.power / fit.model - 1) ** 2, weights=resonant) * lines.averages
    variances = fit.log_variances * max(float(dispersion), 1.0)
    whole = fit.resonances.sum(axis=1) + 1e-300
    hidden_share = fit.resonances @ ~used / whole
    tone_strength = np.clip((lines.power - fit.model) @ ~used / whole, 0, 1)
    variances[0] += (_TONE_PULL * fit.damping * hidden_share * tone_strength) ** 2
    return np.asarray(variances)


def _unseen_tone_variance(excerpt: Excerpt, fit: Peaks, usual_damping: np.ndarray) -> np.ndarray:
    """Of log f (K,). A tone that passes for part of a peak sharpens it, and may lie anywhere in its usual width."""
    highest_damping = fit.damping * np.exp(_DAMPING_SDS * np.sqrt(fit.log_variances[1]).clip(max=1))
    return np.asarray(may_hold_a_tone(excerpt, fit) * np.maximum(usual_damping - highest_damping, 0) ** 2)


def identify(spectrum: Spectrum, band: AmbientBand) -> BandModes:
    """`band.shapes` has a column for each of the spectrum's channels."""
    excerpt = excerpt_of(spectrum, band.low_hz, band.high_hz)
    reach = median_reach(excerpt.total, float((band.natural_hz * band.damping).min()))
    tries = []
    for used in first_masks(excerpt, reach):
        tries.append(_identify_from(excerpt, band, used, reach))
        if not any(tries[-1].missing):
            break
    return max(tries, key=lambda each: each.missing.count(None))


def _identify_from(excerpt: Excerpt, band: AmbientBand, used: np.ndarray, reach: int) -> BandModes:
    count = band.natural_hz.size
    separable = band.separable and count <= excerpt.scales.size
    filters = coordinates.modal_filters(excerpt.values[used], count if separable else 1)
    owners = [[mode] for mode in range(count)] if separable else [list(range(count))]
    if separable:
        filters = filters[_matching(band.shapes / excerpt.scales, filters)]
    curves, missing, doubts = [], [], []
    for lines, modes in zip(coordinate_lines(excerpt, filters, used, reach), owners, strict=True):
        start = _start(lines, smoothed(lines, used, reach), band.natural_hz[modes], band.damping[modes])
        curves.append(fit_curve(lines, _without_harmonics_on_the_peak(excerpt, used, start), excerpt.harmonics, start))
        missing += why_missing(curves[-1], excerpt.harmonics, band.damping[modes])
        doubts.append(_unseen_tone_variance(excerpt, curves[-1].fit, band.damping[modes]))
    if band.separable and not separable:  # a channel has failed, and the rest can't tell the modes apart
        missing = [NOT_EXCITED] * count
    found = modes_of(excerpt, filters, curves, missing)
    found.log_variances[0] += np.concatenate(doubts)
    return found


def _matching(shapes: np.ndarray, filters: np.ndarray) -> list[int]:
    """For each usual shape, the filter that passes it best. So close modes keep their names when they cross."""
    passed = np.abs(shapes @ filters.conj().T) ** 2
    passed /= passed.sum(axis=1, keepdims=True) + 1e-300
    chosen = [0] * len(shapes)
    for _ in shapes:
        mode, best = np.unravel_index(passed.argmax(), passed.shape)
        chosen[mode], passed[mode], passed[:, best] = int(best), -1, -1
    return chosen


def modes_of(excerpt: Excerpt, filters: np.ndarray, curves: list[Curve], missing: list[str | None]) -> BandModes:
    shapes, shape_sds = _shapes(excerpt, filters, curves)
    known = np.where([reason is None for reason in missing], 1.0, np.nan)
    return BandModes(
        np.concatenate([each.fit.natural_hz for each in curves]) * known,
        np.concatenate([each.fit.damping for each in curves]) * known,
        np.hstack([log_variances(each) for each in curves]) * known,
        shapes * known[:, None],
        shape_sds * known[:, None],
        missing,
        curves,
    )


def _shapes(excerpt: Excerpt, filters: np.ndarray, curves: list[Curve]) -> tuple[np.ndarray, np.ndarray]:
    """In the channels' own units, with the largest entry 1, and their standard deviations: both (M, S)."""
    looks, owners, found = excerpt.total.looks, [], []
    for passing, (_, used, fit) in zip(filters, curves, strict=True):
        for resonance in fit.resonances:
            owners.append(fit)
            found.append(
                coordinates.shape_of(excerpt.values, passing, used * resonance / fit.model**2 * resonance, looks)
            )
    shapes, variances = (np.array(each) for each in zip(*found, strict=True))
    shapes, variances = shapes * excerpt.scales, variances * excerpt.scales**2
    largest = np.abs(shapes).argmax(axis=1)
    scales = shapes[np.arange(len(shapes)), largest][:, None]
    scaled = shapes / scales
    # An error of the largest entry moves all the others too, since they are divided by it.
    variances = variances + np.abs(scaled) ** 2 * variances[np.arange(len(shapes)), largest][:, None]
    for mode, other in np.ndindex(len(owners), len(owners)):
        if owners[mode] is not owners[other]:
            mixed = np.abs(shapes[other] - scaled[mode] * shapes[other, largest[mode]]) ** 2
            variances[mode] += mixed * coordinates.mixing_variance(owners[mode].model, owners[other].model, looks)
    variances[np.arange(len(shapes)), largest] = 0
    return scaled, np.sqrt(variances) / np.abs(scales)
