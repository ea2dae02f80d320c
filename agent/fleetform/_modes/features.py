"""An FRF becomes modal parameters and GP coefficients, each with the variance of its noise.

This is the "Laplace step": the fit is linearised about its best point, so that each feature has a Gaussian error.

The factors, as arrays of shape (groups, size), with M modes and S channels in all:

    frequency  (1, M)    log f_m, less the nominal one
    damping    (1, M)    log ζ_m, less the nominal one
    residue    (M, 2S)   real and imaginary parts, in units of a typical peak
    shape      (·, 1)    what the modes leave, in the sine basis of a stationary GP that moves with the resonance

Lines are weighted by 1 / (noise + a floor for what the modes cannot fit). The floor keeps the estimate from shifting
with the drive level, and the variances come from the noise alone, so a louder test is just judged more sharply.

`_extract_band` lists the steps. The overview in `_form` says where a variance goes from here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._modes import modal
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.factors import TRAITS
from fleetform._modes.grid import Excerpt, Grid
from fleetform._modes.propagation import LinearFeatures, propagate
from fleetform._modes.search import locate
from fleetform._signals.noise import coherence_variance, roughness_variance
from fleetform._signals.windows import HAMMER, decay_per_s, family, lines_per_independent_error

_MISFIT_FLOOR = 0.05  # of a typical peak: about what a few modes and a straight line leave of a measured FRF
_SDS_TO_LEAVE_A_PEAK = 3.0  # however poor the fit, a mode that moves by its half-width has moved this many deviations


class BandModel(Struct, frozen=True, eq=False):
    """Where the fleet's modes lie in one band, and how large they are."""

    natural_hz: np.ndarray  # (M,)
    damping: np.ndarray  # (M,)
    peak: np.ndarray  # (S,)
    phase: np.ndarray  # (S, M), of the residues
    waves: int  # sine functions in the GP's basis


class Estimate(NamedTuple):
    """One factor, of shape (..., groups, size), with the variance of each entry's noise.

    An infinite variance marks what was not measured, such as a missing channel or mode. A variance of 0 marks a value
    from a mode table that states no deviation for it.
    """

    value: np.ndarray
    variance: np.ndarray

    def rows(self, chosen: np.ndarray | slice | None) -> "Estimate":
        """Of some of many measurements. With None, one measurement becomes a batch of one."""
        return Estimate(self.value[chosen], self.variance[chosen])


def poles_of(bands: Sequence[BandModel | AmbientBand]) -> tuple[np.ndarray, np.ndarray]:
    """The natural frequencies and the damping ratios of all the bands' modes: each of shape (M,)."""
    return np.concatenate([band.natural_hz for band in bands]), np.concatenate([band.damping for band in bands])


def extract(
    grid: Grid, bands: tuple[BandModel, ...], excerpts: list[Excerpt], averages: float | None
) -> list[Estimate]:
    """One estimate for each factor, from what `grid.cut` took of an FRF."""
    by_band = [_extract_band(*each, averages, grid.window) for each in zip(grid.bands, bands, excerpts, strict=True)]
    return [_joined([band[number] for band in by_band], traits.band_axis) for number, traits in enumerate(TRAITS)]


def _joined(estimates: list[Estimate], axis: int) -> Estimate:
    values, variances = zip(*estimates, strict=True)
    return Estimate(np.concatenate(values, axis), np.concatenate(variances, axis))


def _extract_band(
    lines: np.ndarray, band: BandModel, excerpt: Excerpt, averages: float | None, window: str
) -> list[Estimate]:
    """Fit the modes, find the noise of each line, carry it through the fit, and sort the results into factors."""
    values = excerpt.values / band.peak[excerpt.present, None]
    windowed = modal.windowed_lines(lines, excerpt.decay_per_s)
    from_coherence = coherence_variance(values, excerpt.coherence, averages)
    fit, weights = fit_band(windowed, band, values, from_coherence)

    spacing_hz = (lines[-1] - lines[0]) / (lines.size - 1)
    line_variance = _line_variance(from_coherence, fit.residual, excerpt.decay_per_s, spacing_hz, window)

    # A mode's peak is its residue over 2ζ. So in this unit, a typical residue is real and of size 1.
    residue_unit = 2 * band.damping * np.exp(1j * band.phase[excerpt.present])
    features = LinearFeatures(fit, weights, sines(lines, band, fit.natural_hz), residue_unit)
    found = propagate(values, line_variance, modal.linearise(windowed, weights, fit), features)

    return [
        *_pole_factors(band, fit, found.pole_variance, spacing_hz),
        *_linear_factors(band, Estimate(found.linear, found.linear_variance), excerpt.present),
    ]


def fit_band(
    lines: np.ndarray, band: BandModel, values: np.ndarray, variance: np.ndarray | None
) -> tuple[modal.ModalFit, np.ndarray]:
    """The modal fit to values (S, n) in units of the typical peak, and its weights (S, n). `lines` are windowed."""
    weights = np.ones(values.shape) if variance is None else 1 / (1 + variance / _MISFIT_FLOOR**2)
    start_hz = locate(lines, values * weights, band.natural_hz, band.damping)
    return modal.refine(lines, values, weights, start_hz, band.damping), weights


def _line_variance(
    from_coherence: np.ndarray | None, residual: np.ndarray, own_decay_per_s: float, spacing_hz: float, window: str
) -> np.ndarray:
    """The noise v of each channel and line (S, n), as `propagate` takes it: as if the lines' errors were independent.

    It comes from the coherence. For a hammer test, or without a coherence, it comes from the fit's `residual`.
    """
    if family(window) == HAMMER or own_decay_per_s:
        from fleetform._modes.hammer_noise import hammer_variance  # which only an agent with a hammer loads

        return hammer_variance(residual, own_decay_per_s, spacing_hz, decay_per_s(window))
    if from_coherence is None:
        return np.broadcast_to(roughness_variance(residual), residual.shape)
    return np.asarray(from_coherence * lines_per_independent_error(window))  # a window makes neighbours share errors


def _pole_factors(
    band: BandModel, fit: modal.ModalFit, pole_variance: np.ndarray, spacing_hz: float
) -> tuple[Estimate, Estimate]:
    """The factors `frequency` and `damping`, each of shape (1, M).

    A mode that has left the band fits anywhere, with a huge variance. That must count as a change, not as doubt, so
    the deviations are capped: that of log f at max(ζ, line spacing / f) / 3, and that of log ζ at 1 / 3.
    """
    half_width = np.maximum(band.damping, spacing_hz / band.natural_hz)
    largest_sd = np.array([half_width, np.ones_like(half_width)]) / _SDS_TO_LEAVE_A_PEAK
    of_frequency, of_damping = np.minimum(pole_variance, largest_sd**2)
    return (
        Estimate(np.log(fit.natural_hz / band.natural_hz)[None], of_frequency[None]),
        Estimate(np.log(fit.damping / band.damping)[None], of_damping[None]),
    )


def _linear_factors(band: BandModel, measured: Estimate, present: np.ndarray) -> tuple[Estimate, Estimate]:
    """The factors `residue` (M, 2S) and `shape` (2SW, 1), from the (2, ·, M + W) features of the `present` channels."""
    modes = band.natural_hz.size
    value = np.zeros((2, band.peak.size, modes + band.waves))
    variance = np.full_like(value, np.inf)
    value[:, present], variance[:, present] = measured

    def residues_by_mode(features: np.ndarray) -> np.ndarray:
        return features[..., :modes].reshape(-1, modes).T

    def waves_one_by_one(features: np.ndarray) -> np.ndarray:
        return features[..., modes:].reshape(-1, 1)

    return (
        Estimate(residues_by_mode(value), residues_by_mode(variance)),
        Estimate(waves_one_by_one(value), waves_one_by_one(variance)),
    )


def sines(lines: np.ndarray, band: BandModel, natural_hz: np.ndarray) -> np.ndarray:
    """The GP's basis, of shape (W, n), on an axis that moves with the resonances.

    On an interval, sines are the eigenfunctions of any stationary kernel (Solin and Särkkä, 2020).
    """
    moved = lines * np.exp(-np.log(natural_hz / band.natural_hz).mean())
    position = np.clip((moved - lines[0]) / (lines[-1] - lines[0]), 0, 1)
    return np.asarray(np.sin(np.pi * np.arange(1, band.waves + 1)[:, None] * position) * (2 / lines.size))
