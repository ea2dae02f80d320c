"""What a form expects an FRF to look like: its mean and 95% bounds, for plotting."""

from typing import NamedTuple

import numpy as np

from fleetform._form.fleet import FleetModel
from fleetform._form.form import Model
from fleetform._form.hierarchy import Prediction
from fleetform._form.paper import PaperModel
from fleetform._form.service.model import ServiceModel
from fleetform._modes.factors import FACTORS, FREQUENCY, RESIDUE, SHAPE
from fleetform._modes.features import fit_band, sines
from fleetform._modes.modal import mode_curves, windowed_lines
from fleetform._signals.frf import Frf
from fleetform._signals.noise import coherence_variance, roughness_variance

_DRAWS = 400


class Envelope(NamedTuple):
    """Each array has the rows lower bound, middle and upper bound."""

    frequency_hz: np.ndarray
    magnitude: np.ndarray
    real: np.ndarray
    imag: np.ndarray


def envelope(model: Model, frf: Frf, band: int, channel: int) -> Envelope:
    """From draws of the component that is most probable for this FRF. The draws are seeded, so the plot holds still."""
    rng = np.random.default_rng(0)
    draws = (
        _draw_paper(model, frf, band, channel, rng)
        if isinstance(model, PaperModel)
        else _draw_fleet(model, frf, band, channel, rng)
    )
    bounds = (np.quantile(part, [0.025, 0.5, 0.975], axis=0) for part in (np.abs(draws), draws.real, draws.imag))
    return Envelope(model.grid.bands[band], *bounds)


def _draw_paper(model: PaperModel, frf: Frf, band: int, channel: int, rng: np.random.Generator) -> np.ndarray:
    labels = model.map_labels([excerpt.values for excerpt in model.grid.cut(frf)])
    draws = np.zeros((_DRAWS, model.grid.bands[band].size), dtype=complex)
    for curve, components, label in zip(model.curves, model.predictives, labels, strict=True):
        trace, component = curve.trace, components[label]
        if (trace.band, trace.channel) == (band, channel):
            part = component.mean + np.sqrt(component.variance) * rng.standard_normal((_DRAWS, 1))
            part = part if trace.part == "real" else 1j * rng.permutation(part)
            draws += part * trace.scale * np.exp(1j * trace.phase)
    return draws


def _predictions(model: FleetModel | ServiceModel, frf: Frf) -> tuple[list[Prediction], int]:
    """Of each factor, under the FRF's conditions, and the most probable component of the frequencies."""
    if isinstance(model, ServiceModel):
        found = model.assess(model.prepare(frf))
        return [each.prediction for each in found.expectations], int(found.evidence(FREQUENCY).component[0])
    case = model.prepare(frf)
    component = 0 if case.known else model.nearest_component(case)
    return [model.predict(case, factor) for factor in range(len(FACTORS))], component


def _draw_fleet(
    model: FleetModel | ServiceModel, frf: Frf, band: int, channel: int, rng: np.random.Generator
) -> np.ndarray:
    predictions, component = _predictions(model, frf)
    own, lines = model.bands[band], model.grid.bands[band]
    channels, before = len(model.grid.channels), model.bands[:band]
    first_mode = sum(each.natural_hz.size for each in before)
    first_wave = sum(2 * channels * each.waves for each in before)
    modes = slice(first_mode, first_mode + own.natural_hz.size)

    def draw(factor: int, groups: slice) -> np.ndarray:
        prediction = predictions[factor]
        mean = prediction.means[0, component if factor == FREQUENCY else 0, groups]
        root = np.linalg.cholesky(prediction.scale[0, groups])
        return np.asarray(mean + (root @ rng.standard_normal((_DRAWS, *mean.shape, 1)))[..., 0])

    natural_hz, damping = (
        nominal * np.exp(draw(n, slice(1))[:, 0, modes]) for n, nominal in enumerate((own.natural_hz, own.damping))
    )
    unit = 2 * own.damping * np.exp(1j * own.phase[channel])
    residues = draw(RESIDUE, modes)[..., [channel, channels + channel]] @ [1, 1j] * unit
    all_waves = draw(SHAPE, slice(first_wave, first_wave + 2 * channels * own.waves))
    waves = all_waves.reshape(_DRAWS, 2, channels, -1)[:, :, channel]
    shape = (waves[:, 0] + 1j * waves[:, 1]) @ sines(lines, own, np.median(natural_hz, axis=0)) * (lines.size / 2)

    # The form says nothing of the straight line under the modes, or of the noise, so those are the FRF's own.
    excerpt = model.grid.cut(frf, partial=True)[band]
    values, row = excerpt.values / own.peak[excerpt.present, None], list(excerpt.present).index(channel)
    variance = coherence_variance(values, excerpt.coherence, frf.averages)
    windowed = windowed_lines(lines, excerpt.decay_per_s)
    fit, _ = fit_band(windowed, own, values, variance)
    noise_sd = np.sqrt((roughness_variance(fit.residual) if variance is None else variance)[row])
    noise = noise_sd * (rng.standard_normal((_DRAWS, 1, 2)) @ [1, 1j])
    resonances = (residues[..., None] * mode_curves(windowed, natural_hz, damping)).sum(axis=1)
    return np.asarray(own.peak[channel] * (resonances + shape + fit.terms[row, -2:] @ fit.basis[-2:] + noise))
