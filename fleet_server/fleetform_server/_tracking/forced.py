"""Tracking modes through FRFs, by the fit that a form uses."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._modes.features import BandModel, extract, fit_band
from fleetform._modes.grid import Excerpt, Grid, band_lines
from fleetform._modes.modal import windowed_lines
from fleetform._signals.frf import Frf
from fleetform._signals.noise import coherence_variance
from fleetform._signals.windows import family
from fleetform_server._tracking.measurements import Measurement
from fleetform_server._tracking.request import Band
from fleetform_server._tracking.result import BandFit, Drawing, FoundMode
from fleetform_server._training.fleet.data import band_models
from fleetform_server._training.settings import Settings
from fleetform_server._training.survey import survey

NO_RESONANCE = "with no clear resonance"
_VAGUEST = 0.33  # of a half-width or a line: `extract` caps a deviation just above this, for a mode that fits anywhere
_LEAST_EVIDENCE = 30.0  # the residues' χ², over what is expected of none; the best peak in noise gives some 15
_BROADEST = 10.0  # times the usual damping; a broader fit follows the background


def alike_frfs(frfs: Sequence[Frf]) -> list[Frf]:
    """Those with the commonest lines and channels."""

    def layout(frf: Frf) -> tuple[object, ...]:
        return frf.frequency_hz.size, f"{frf.frequency_hz[-1]:.4g}", frf.channels, family(frf.window)

    ((commonest, _),) = Counter(map(layout, frfs)).most_common(1)
    return [frf for frf in frfs if layout(frf) == commonest]


def check_usable(frf: Frf, bands: Sequence[Band]) -> None:
    """Refuse an FRF that does not cover the bands, or is dead or NaN in one."""
    Grid(tuple(band_lines(frf, *band) for band in bands), frf.channels, frf.units, frf.window).cut(frf)


class ForcedTracker:
    """Each FRF is fitted on its own lines, so they need not all have the same."""

    def __init__(self, pilots: Sequence[Frf], bands: Sequence[Band]) -> None:
        found = survey(pilots, Settings(bands=tuple(bands)), one_channel=False)
        self._grid, self._models = found.grid, dict(zip(bands, band_models(found), strict=True))

    def fit(self, measurement: Measurement) -> list[BandFit]:
        if not isinstance(measurement, Frf):
            raise InputError(
                f"{measurement.label} is a recording, but most inputs are FRFs; "
                "name its force with --force, or give it in a run of its own"
            )
        return [self._fit(measurement, band, model) for band, model in self._models.items()]

    def _fit(self, frf: Frf, band: Band, model: BandModel) -> BandFit:
        lines = band_lines(frf, *band)
        grid: Grid = replace(self._grid, bands=(lines,), window=frf.window)
        excerpts = grid.cut(frf)
        frequency, damping, residue, _ = extract(grid, (model,), excerpts, frf.averages)
        natural_hz, ratios = model.natural_hz * np.exp(frequency.value[0]), model.damping * np.exp(damping.value[0])
        sd = np.sqrt(frequency.variance[0])
        placed = (lines[0] < natural_hz) & (natural_hz < lines[-1]) & (ratios < _BROADEST * model.damping)
        placed &= sd < _VAGUEST * np.maximum(model.damping, np.diff(lines).mean() / model.natural_hz)
        placed &= (residue.value**2 / (residue.variance + 1e-30) - 1).sum(axis=1) >= _LEAST_EVIDENCE
        modes = [
            FoundMode(natural_hz[n], natural_hz[n] * sd[n], ratios[n]) if placed[n] else FoundMode(missing=NO_RESONANCE)
            for n in range(placed.size)
        ]
        return BandFit(band, modes, [_drawing(lines, model, excerpts[0], frf.averages)])


def _drawing(lines: np.ndarray, model: BandModel, excerpt: Excerpt, averages: float | None) -> Drawing:
    """All channels as one curve, each in units of its usual peak."""
    values = excerpt.values / model.peak[:, None]
    variance = coherence_variance(values, excerpt.coherence, averages)
    windowed = windowed_lines(lines, excerpt.decay_per_s)
    fit, _ = fit_band(windowed, model, values, variance)
    measured, fitted = (np.sqrt(np.mean(np.abs(each) ** 2, axis=0)) for each in (values, values - fit.residual))
    return Drawing("Magnitude (relative)", lines, measured, fitted, np.ones(lines.size, dtype=bool))
