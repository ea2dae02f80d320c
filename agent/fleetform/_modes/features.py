"""The Laplace step: an FRF becomes modal parameters and GP coefficients, each with the variance of its noise.

The factors, as arrays of shape (groups, size), with M modes and S channels in all:

    frequency  (1, M)    log f_m, less the nominal one
    damping    (1, M)    log ζ_m, less the nominal one
    residue    (M, 2S)   real and imaginary parts, in units of a typical peak
    shape      (·, 1)    what the modes leave, in the sine basis of a stationary GP that moves with the resonance

Lines are weighted by 1 / (noise + a floor for what the modes cannot fit). The floor keeps the estimate from shifting
with the drive level, and the variances come from the noise alone, so a louder test is just judged more sharply.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._modes import modal
from fleetform._modes.grid import Excerpt, Grid
from fleetform._signals.noise import coherence_variance, roughness_variance
from fleetform._signals.windows import HAMMER, decay_per_s, family, lines_per_independent_error

FACTORS = ("frequency", "damping", "residue", "shape")
_FLOOR = 0.05  # of a typical peak


class BandModel(Struct, frozen=True, eq=False):
    """Where the fleet's modes lie in one band, and how large they are."""

    natural_hz: np.ndarray  # (M,)
    damping: np.ndarray  # (M,)
    peak: np.ndarray  # (S,)
    phase: np.ndarray  # (S, M), of the residues
    waves: int  # sine functions in the GP's basis


class Estimate(NamedTuple):
    """One factor, of shape (..., groups, size). What a missing channel would have given has an infinite variance."""

    value: np.ndarray
    variance: np.ndarray


def extract(
    grid: Grid, bands: tuple[BandModel, ...], excerpts: list[Excerpt], averages: float | None
) -> list[Estimate]:
    """One estimate for each of FACTORS, from what `grid.cut` took of an FRF."""
    parts = [_extract_band(*each, averages, grid.window) for each in zip(grid.bands, bands, excerpts, strict=True)]
    return [
        Estimate(*(np.concatenate(arrays, axis) for arrays in zip(*factor, strict=True)))
        for factor, axis in zip(zip(*parts, strict=True), (1, 1, 0, 0), strict=True)
    ]


def fit_band(
    lines: np.ndarray, band: BandModel, values: np.ndarray, variance: np.ndarray
) -> tuple[modal.ModalFit, np.ndarray]:
    """The modal fit to values in units of the typical peak, and the weights that it used. `lines` are windowed."""
    weights = 1 / (1 + variance / _FLOOR**2)
    start_hz = modal.locate(lines, values * weights, band.natural_hz, band.damping)
    return modal.refine(lines, values, weights, start_hz, band.damping), weights


def _extract_band(
    lines: np.ndarray, band: BandModel, excerpt: Excerpt, averages: float | None, window: str
) -> list[Estimate]:
    values = excerpt.values / band.peak[excerpt.present, None]
    variance = coherence_variance(values, excerpt.coherence, averages)
    windowed = modal.windowed_lines(lines, excerpt.decay_per_s)
    fit, weights = fit_band(windowed, band, values, np.zeros(values.shape) if variance is None else variance)
    line_hz = (lines[-1] - lines[0]) / (lines.size - 1)
    if family(window) == HAMMER or excerpt.decay_per_s:
        from fleetform._modes.hammer_noise import hammer_variance

        variance = hammer_variance(fit.residual, excerpt.decay_per_s, line_hz, decay_per_s(window))
    elif variance is None:
        variance = np.broadcast_to(roughness_variance(fit.residual), values.shape)
    else:
        variance = variance * lines_per_independent_error(window)
    modes = band.natural_hz.size

    # Residues and GP coefficients are linear in the data H and in the poles θ: z = F δH − F D δθ. F is applied to the
    # data, to D, and to what gives z's covariance with θ and with the linear terms, without ever being formed.
    derivative, response = modal.linearise(windowed, weights, fit)
    noisy = np.concatenate([response, fit.solver], axis=1).conj() * variance[:, None]
    pole_covariance = (noisy[:, : 2 * modes] @ response.mT).real.sum(axis=0)
    columns = np.concatenate([values[:, None], derivative, noisy], axis=1).mT
    waves, terms = sines(lines, band, fit.natural_hz), fit.solver @ columns
    plain, overlap = (
        (waves @ np.multiply(each, weights[..., None], order="C").view(float)).view(complex)
        for each in (columns, fit.basis.T)
    )
    unit, covariances = 2 * band.damping * np.exp(1j * band.phase[excerpt.present]), slice(-modes - 2, None)
    left = plain - overlap @ terms
    applied = _parts(np.concatenate([terms[:, :modes] / unit[..., None], left], axis=1))
    of_residues = terms[..., covariances].diagonal(axis1=1, axis2=2)[:, :modes].real / (2 * band.damping) ** 2
    of_waves = (weights**2 * variance) @ (waves**2).T - np.vecdot(overlap, (plain + left)[..., covariances]).real
    through_poles, with_poles = applied[..., 1 : 1 + 2 * modes], applied[..., 1 + 2 * modes : 1 + 4 * modes]
    spread = np.hstack([of_residues, of_waves]) + np.vecdot(
        through_poles, through_poles @ pole_covariance - 2 * with_poles
    )

    linear = np.zeros((2, band.peak.size, modes + band.waves))
    linear_variance = np.full_like(linear, np.inf)
    linear[:, excerpt.present], linear_variance[:, excerpt.present] = applied[..., 0], np.maximum(spread, 0)
    # A mode that has left the band fits anywhere, with a huge variance. That must count as a change, not as doubt.
    most = np.concatenate([np.maximum(band.damping, line_hz / band.natural_hz), np.ones(modes)]) / 3
    pole_variance = np.minimum(pole_covariance.diagonal(), most**2)[None]
    return [
        Estimate(np.log(fit.natural_hz / band.natural_hz)[None], pole_variance[:, :modes]),
        Estimate(np.log(fit.damping / band.damping)[None], pole_variance[:, modes:]),
        Estimate(*(each[..., :modes].reshape(-1, modes).T for each in (linear, linear_variance))),
        Estimate(*(each[..., modes:].reshape(-1, 1) for each in (linear, linear_variance))),
    ]


def _parts(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag])


def sines(lines: np.ndarray, band: BandModel, natural_hz: np.ndarray) -> np.ndarray:
    """Shape (waves, n). On an interval, they are any stationary kernel's eigenfunctions (Solin and Särkkä, 2020)."""
    moved = lines * np.exp(-np.log(natural_hz / band.natural_hz).mean())
    position = np.clip((moved - lines[0]) / (lines[-1] - lines[0]), 0, 1)
    return np.asarray(np.sin(np.pi * np.arange(1, band.waves + 1)[:, None] * position) * (2 / lines.size))
