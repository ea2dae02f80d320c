"""The paper's form: a mixture of GPs around modal means, for the real and the imaginary part."""

from functools import cached_property
from typing import Literal

import numpy as np
from msgspec import Struct

from fleetform._errors import InputError
from fleetform._form import gp
from fleetform._form.score import Score
from fleetform._modes.grid import Excerpt, Grid
from fleetform._modes.modal import SAME_DECAY, mode_curves
from fleetform._signals.frf import Frf
from fleetform._signals.windows import decay_per_s

Part = Literal["real", "imag"]


class Hyperparameters(Struct, frozen=True, eq=False):
    """Of one curve's K components, each with M modes."""

    natural_hz: np.ndarray  # (K, M)
    damping: np.ndarray  # (K, M)
    residue: np.ndarray  # (K, M)
    signal_sd: np.ndarray  # (K,)
    length_hz: np.ndarray  # (K,)
    noise_sd: float

    def prior_means(self, frequency_hz: np.ndarray, part: Part) -> np.ndarray:
        """The modal mean function of each component: shape (K, lines)."""
        curves = mode_curves(frequency_hz, self.natural_hz, self.damping)
        return np.asarray((self.residue[..., None] * getattr(curves, part)).sum(axis=1))

    def posteriors(self, frequency_hz: np.ndarray, counts: np.ndarray, residuals: np.ndarray) -> list[gp.Posterior]:
        return [
            gp.condition(gp.bumps(gp.bump_distances(frequency_hz, length), sd), count / self.noise_sd**2, residual)
            for length, sd, count, residual in zip(self.length_hz, self.signal_sd, counts, residuals, strict=True)
        ]


class Trace(Struct, frozen=True):
    """Which curve of an FRF is meant: one part of one channel in one band, after division by scale × e^(i phase)."""

    band: int
    channel: int
    part: Part
    scale: float
    phase: float

    def of(self, bands: list[np.ndarray]) -> np.ndarray:
        """Take it from complex bands of shape (..., channels, lines)."""
        turned = bands[self.band][..., self.channel, :] * (np.exp(-1j * self.phase) / self.scale)
        return np.asarray(getattr(turned, self.part))


class Curve(Struct, frozen=True, eq=False):
    """The posterior of one trace. Each line's summed responsibility and weighted mean are sufficient statistics."""

    trace: Trace
    hyper: Hyperparameters
    counts: np.ndarray  # (K, lines)
    means: np.ndarray  # (K, lines)

    def predictives(self, frequency_hz: np.ndarray) -> list[gp.Predictive]:
        priors = self.hyper.prior_means(frequency_hz, self.trace.part)
        posteriors = self.hyper.posteriors(frequency_hz, self.counts, self.means - priors)
        return [gp.Predictive.of(*pair, self.hyper.noise_sd) for pair in zip(priors, posteriors, strict=True)]


class PaperModel(Struct, frozen=True, eq=False, dict=True, tag="paper"):
    """With `joint`, one component must explain all curves of an FRF. Without, their evidences add, as in the paper."""

    grid: Grid
    curves: tuple[Curve, ...]
    joint: bool
    false_alarm_rate: float
    threshold: float = 0.0
    tail_scale: float = 1.0  # healthy scores grow e times rarer over this distance

    @cached_property
    def predictives(self) -> list[list[gp.Predictive]]:
        """By curve, then by component."""
        return [curve.predictives(self.grid.bands[curve.trace.band]) for curve in self.curves]

    def neg_log_densities(self, bands: list[np.ndarray]) -> np.ndarray:
        """For bands of shape (..., channels, lines), in the FRF's own units: shape (curves, K, ...)."""
        rows = []
        for curve, components in zip(self.curves, self.predictives, strict=True):
            values = curve.trace.of(bands)
            rows.append(
                [each.neg_log_density(values) + values.shape[-1] * np.log(curve.trace.scale) for each in components]
            )
        return np.array(rows)

    def evidence(self, bands: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """−log Σ_k p(y | k) / K, and the MAP component."""
        densities = self.neg_log_densities(bands)
        if self.joint:
            densities = densities.sum(axis=0, keepdims=True)
        mixed = np.log(densities.shape[1]) - np.logaddexp.reduce(-densities, axis=1)
        return mixed.sum(axis=0), densities[0].argmin(axis=0)

    def map_labels(self, bands: list[np.ndarray]) -> np.ndarray:
        """Each curve's most probable component: shape (curves, ...)."""
        densities = self.neg_log_densities(bands)
        return np.asarray(
            (np.broadcast_to(densities.sum(axis=0), densities.shape) if self.joint else densities).argmin(axis=1)
        )

    def score(self, frf: Frf) -> Score:
        evidence, component = self.evidence([excerpt.values for excerpt in cut_alike(self.grid, frf)])
        return self.verdict(float(evidence), int(component))

    def verdict(self, value: float, component: int) -> Score:
        surprise = max(0.0, (value - self.threshold) / self.tail_scale - float(np.log(self.false_alarm_rate)))
        novel = value > self.threshold
        return Score(
            neg_log_evidence=value, threshold=self.threshold, novel=novel, surprise=surprise, component=component
        )

    def component_modes(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Each component's weight, natural frequencies and damping ratios, from the first channel's real part."""
        fits = [curve.hyper for curve in self.curves if curve.trace.channel == 0 and curve.trace.part == "real"]
        natural_hz, damping = np.hstack([fit.natural_hz for fit in fits]), np.hstack([fit.damping for fit in fits])
        if decay := decay_per_s(self.grid.window):  # the curves were fitted with the window's damping in them
            poles_hz = natural_hz * (1j * np.sqrt(1 - damping**2) - damping) + decay / (2 * np.pi)
            natural_hz, damping = np.abs(poles_hz), np.maximum(-poles_hz.real, 0) / np.abs(poles_hz)
        return [(1 / len(natural_hz), *pair) for pair in zip(natural_hz, damping, strict=True)]


def cut_alike(grid: Grid, frf: Frf) -> list[Excerpt]:
    """The paper's methods compare the curves themselves, so they cannot allow for another exponential window."""
    excerpts = grid.cut(frf)
    if not np.isclose(decay_per_s(frf.window), decay_per_s(grid.window), rtol=SAME_DECAY):
        raise InputError(
            f"{frf.label} has the window {frf.window!r}, but this method needs {grid.window!r} throughout; "
            "train with --method fleet, which allows for any exponential window"
        )
    return excerpts


def stack(excerpts: list[list[Excerpt]]) -> list[np.ndarray]:
    """From each FRF's excerpts to one array a band, of shape (FRFs, channels, lines)."""
    return [np.array([excerpt.values for excerpt in band]) for band in zip(*excerpts, strict=True)]
