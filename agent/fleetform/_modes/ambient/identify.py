"""The modes of one band in one ambient measurement, given where they usually lie.

The steps: cut an `excerpt`, turn its channels into modal `coordinates`, fit a `curve` to each, and find the shapes.
The variance of a log frequency starts in `whittle.fit_peaks`. `curve.log_variances` widens it for gusts and for tones
that were left out, and `curve.unseen_tone_variance` adds to it for a tone that may have passed for part of the peak.
"""

from typing import NamedTuple

import numpy as np

from fleetform._modes.ambient import coordinates
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.curve import (
    NOT_EXCITED,
    Curve,
    fit_curve,
    log_variances,
    unseen_tone_variance,
    why_missing,
    without_harmonics_on_the_peak,
)
from fleetform._modes.ambient.excerpt import Excerpt, coordinate_lines, excerpt_of, first_masks, median_reach, smoothed
from fleetform._modes.ambient.whittle import Lines, first_guess
from fleetform._signals.spectrum import Spectrum


class BandModes(NamedTuple):
    """Of M modes and S channels. One that was not measured has NaN, and its reason in `missing`."""

    natural_hz: np.ndarray  # (M,)
    damping: np.ndarray  # (M,)
    log_variances: np.ndarray  # (2, M): the variances of log f, and of log ζ
    shapes: np.ndarray  # (M, S), complex, with the largest entry 1
    shape_sds: np.ndarray  # (M, S): of the real and of the imaginary part
    missing: list[str | None]
    curves: list[Curve]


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
    """Separable modes each have a coordinate of their own. Others are several peaks in the one coordinate."""
    count = band.natural_hz.size
    separable = band.separable and count <= excerpt.scales.size
    filters = coordinates.modal_filters(excerpt.values[used], count if separable else 1)
    owners = [[mode] for mode in range(count)] if separable else [list(range(count))]
    if separable:
        filters = filters[_matching(band.shapes / excerpt.scales, filters)]
    curves, missing, from_unseen_tones = [], [], []
    for lines, modes in zip(coordinate_lines(excerpt, filters, used, reach), owners, strict=True):
        start = _start(lines, smoothed(lines, used, reach), band.natural_hz[modes], band.damping[modes])
        curves.append(fit_curve(lines, without_harmonics_on_the_peak(excerpt, used, start), excerpt.harmonics, start))
        missing += why_missing(curves[-1], excerpt.harmonics, band.damping[modes])
        from_unseen_tones.append(unseen_tone_variance(excerpt, curves[-1].fit, band.damping[modes]))
    if band.separable and not separable:  # a channel has failed, and the rest can't tell the modes apart
        missing = [NOT_EXCITED] * count
    found = modes_of(excerpt, filters, curves, missing)
    of_frequency, of_damping = found.log_variances
    return found._replace(log_variances=np.array([of_frequency + np.concatenate(from_unseen_tones), of_damping]))


def _start(lines: Lines, smooth: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The usual poles, moved together to where the spectrum is highest."""
    hz, log_smooth = lines.frequency_hz, np.log(smooth)
    above_trend = log_smooth - np.interp(hz, hz[[0, -1]], log_smooth[[0, -1]])
    shifts = hz / natural_hz[0]
    heights = np.interp(np.outer(shifts, natural_hz), hz, above_trend, left=-np.inf, right=-np.inf).sum(axis=1)
    return first_guess(lines, smooth, natural_hz * shifts[heights.argmax()], damping)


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
