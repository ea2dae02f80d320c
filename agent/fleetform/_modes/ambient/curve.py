"""Fitting one modal coordinate without its tones, and judging which of its peaks were measured, and how well."""

from typing import NamedTuple

import numpy as np

from fleetform._modes.ambient.excerpt import Excerpt
from fleetform._modes.ambient.tones import tones
from fleetform._modes.ambient.whittle import (
    MOST_DAMPING,
    Lines,
    Parameters,
    Peaks,
    fit_peaks,
    misfit_without_peaks,
)
from fleetform._modes.grid import MIN_LINES

HIDDEN, NOT_EXCITED = "hidden under a harmonic", "not excited"
LEAST_EVIDENCE = 15.0  # in log likelihood: noise alone gives a peak of some 5
_LEAST_HEIGHT = 1.0  # a resonance must at least double the spectrum at its peak
_LEAST_DAMPING, _LEAST_HALF_WIDTH_LINES = 0.001, 0.3  # anything sharper is a tone
_AT_MOST_DAMPING = 0.99 * MOST_DAMPING  # from here on, the fit has run into its limit
_SHARPEST_SHARE = 0.25  # of the usual damping: likewise
_SHARPEST_ON_A_HARMONIC = 0.5  # where a tone is expected, less sharpness is suspect
_MOST_HIDDEN = 0.5  # of a resonance's power may lie in lines that are left out
_MOST_UNEXPECTED = 0.25  # of a band's lines may be left out where no harmonic is expected
_BROAD_TONE_LINES = 18  # or this many, which one strong tone can take with its skirts
_MASKING_ROUNDS = 3  # a mask that has not settled by then only flickers at its edges
_CORE_HALF_WIDTHS = 2.5  # a weak harmonic within so many of a peak would only widen the fit, and go unseen
_TONE_PULL = 0.5  # half-widths by which the sidebands of a strong tone on a peak can draw the fit
_DAMPING_SDS = 2.0  # a peak that is sharper than usual by more may have a tone in it


class Curve(NamedTuple):
    """One modal coordinate's spectrum, and its fit."""

    lines: Lines
    used: np.ndarray  # (n,): not left out as a tone
    fit: Peaks


def fit_curve(lines: Lines, used: np.ndarray, harmonics: np.ndarray, start: np.ndarray) -> Curve:
    """Fit, find the tones against that fit, and fit again without them, until they stay the same."""
    fit = fit_peaks(lines, used, start)
    for _ in range(_MASKING_ROUNDS):
        clear = ~tones(lines, fit.model, harmonics)
        if (clear == used).all() or clear.sum() < MIN_LINES:
            break
        used, fit = clear, fit_peaks(lines, clear, fit.parameters)
    return Curve(lines, used, fit)


def without_harmonics_on_the_peak(excerpt: Excerpt, used: np.ndarray, start: np.ndarray) -> np.ndarray:
    """A harmonic on a peak would pass for part of it. So those are left out at first, and must earn their way back."""
    guess = Parameters.of(start)
    natural_hz, damping = np.exp(guess.log_hz)[:, None], np.exp(guess.log_damping)[:, None]
    core = (np.abs(excerpt.total.frequency_hz - natural_hz) <= _CORE_HALF_WIDTHS * damping * natural_hz).any(axis=0)
    fewer = used & ~excerpt.harmonics[(excerpt.harmonics & core).any(axis=1)].any(axis=0)
    return fewer if (fewer & core).any() and fewer.sum() >= MIN_LINES else used


def may_hold_a_tone(excerpt: Excerpt, fit: Peaks) -> np.ndarray:
    """For each resonance (K,), whether a harmonic lies within its half-width, or might since the speed is unknown."""
    away = np.abs(excerpt.total.frequency_hz / fit.natural_hz[:, None] - 1)
    on_the_peak = (away <= fit.damping[:, None]) | (away == away.min(axis=1, keepdims=True))
    return np.asarray((on_the_peak & excerpt.harmonics.any(axis=0)).any(axis=1) | (not excerpt.speed_known))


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
    of_frequency, _ = fit.log_variances
    reasons: list[str | None] = []
    for natural_hz, damping, usual, resonance, variance in zip(
        fit.natural_hz, fit.damping, usual_damping, fit.resonances, of_frequency, strict=True
    ):
        peak = int(np.abs(hz - natural_hz).argmin())
        sharpest = usual * (_SHARPEST_ON_A_HARMONIC if harmonics[:, peak].any() else _SHARPEST_SHARE)
        sharp = damping < max(_LEAST_DAMPING, _LEAST_HALF_WIDTH_LINES * lines.spacing_hz / natural_hz, sharpest)
        covered = resonance[~used].sum() > _MOST_HIDDEN * resonance.sum()
        high = resonance[peak] >= _LEAST_HEIGHT * (fit.model[peak] - fit.resonances[:, peak].sum())
        off_its_limits = 0 < peak < hz.size - 1 and damping < _AT_MOST_DAMPING
        placed = off_its_limits and variance < damping**2  # to within its own half-width
        if covered or swamped or (sharp and evident):
            reasons.append(HIDDEN)
        else:
            reasons.append(None if evident and high and placed and not sharp else NOT_EXCITED)
    return reasons


def log_variances(curve: Curve) -> np.ndarray:
    """The variances of log f and of log ζ, of shape (2, K): the fit's own, widened for gusts and for tones."""
    of_frequency, of_damping = curve.fit.log_variances * max(_dispersion(curve), 1.0)
    return np.array([of_frequency + _left_out_tone_variance(curve), of_damping])


def _dispersion(curve: Curve) -> float:
    """The variance of the lines on the peaks about the fit, over what steady noise would give. Gusts take it past 1."""
    lines, used, fit = curve
    resonant = used * (fit.resonances.sum(axis=0) / fit.model) ** 2 + 1e-300
    return float(np.average((lines.power / fit.model - 1) ** 2, weights=resonant) * lines.averages)


def _left_out_tone_variance(curve: Curve) -> np.ndarray:
    """Of log f (K,). A tone that was left out of a peak leaves sidebands in it, which grow with its strength."""
    lines, used, fit = curve
    whole = fit.resonances.sum(axis=1) + 1e-300
    hidden_share = fit.resonances @ ~used / whole
    tone_strength = np.clip((lines.power - fit.model) @ ~used / whole, 0, 1)
    return np.asarray((_TONE_PULL * fit.damping * hidden_share * tone_strength) ** 2)


def unseen_tone_variance(excerpt: Excerpt, fit: Peaks, usual_damping: np.ndarray) -> np.ndarray:
    """Of log f (K,). A tone that passes for part of a peak sharpens it, and may lie anywhere in its usual width."""
    _, of_damping = fit.log_variances
    highest_damping = fit.damping * np.exp(_DAMPING_SDS * np.sqrt(of_damping).clip(max=1))
    return np.asarray(may_hold_a_tone(excerpt, fit) * np.maximum(usual_damping - highest_damping, 0) ** 2)
