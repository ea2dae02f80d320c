"""The training FRFs after the Laplace step, sorted by member."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetform._form.features import BandModel, Estimate, extract
from fleetform._form.grid import Grid
from fleetform._signals.frf import Frf
from fleetform_server._training.resonances import fit_modes
from fleetform_server._training.settings import Progress
from fleetform_server._training.survey import Survey


class Data(NamedTuple):
    """A `unit` is a member, or an FRF whose member is not known. Each array has a first axis over the FRFs."""

    estimates: list[Estimate]
    unit: np.ndarray
    temperature_c: np.ndarray  # NaN if unknown
    members: np.ndarray
    labels: np.ndarray

    def only(self, rows: np.ndarray) -> "Data":
        estimates = [Estimate(value[rows], variance[rows]) for value, variance in self.estimates]
        return Data(estimates, *(each[rows] for each in self[1:]))

    @property
    def starts(self) -> np.ndarray:
        """The first row of each unit."""
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.starts, append=self.unit.size)


def band_models(found: Survey) -> tuple[BandModel, ...]:
    models = []
    for lines, (natural_hz, damping), samples in zip(found.grid.bands, found.poles, found.samples, strict=True):
        residues = np.array([fit_modes(lines, values, natural_hz, damping).residues for values in samples])
        peak = np.median(np.abs(samples).max(axis=2), axis=0)
        # Enough waves to follow a feature as narrow as the narrowest mode, and few enough to average over lines.
        waves = np.clip((lines[-1] - lines[0]) / (natural_hz * damping).min(), 8, 16 * natural_hz.size)
        models.append(
            BandModel(natural_hz, damping, peak, np.angle(residues.mean(axis=0)), int(min(waves, lines.size // 3)))
        )
    return tuple(models)


def gather(grid: Grid, bands: tuple[BandModel, ...], frfs: Sequence[Frf], progress: Progress) -> Data:
    """Single precision is ample for differences from nominal, and halves the memory of a large fleet."""
    estimates: list[Estimate] = []
    about = []
    for row, frf in enumerate(frfs):
        found = extract(grid, bands, frf)
        estimates = estimates or [Estimate(*np.empty((2, len(frfs), *each.value.shape), np.float32)) for each in found]
        for store, each in zip(estimates, found, strict=True):
            store.value[row], store.variance[row] = each.value, np.minimum(each.variance, 1e6)
        about.append((frf.temperature_c, frf.member, frf.source or f"FRF {row + 1}"))
        progress("modal fits", row + 1, len(frfs))
    temperatures, members, labels = zip(*about, strict=True)
    numbers: dict[object, int] = {}
    unit = np.array([numbers.setdefault(member or row, len(numbers)) for row, member in enumerate(members)])
    data = Data(
        estimates, unit, np.array(temperatures, dtype=float), np.array(members, object), np.array(labels, object)
    )
    return data if (np.diff(unit) >= 0).all() else data.only(unit.argsort(kind="stable"))
