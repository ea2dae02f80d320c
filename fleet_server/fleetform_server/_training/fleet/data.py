"""The training FRFs after the Laplace step, sorted by member."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from fleetform._modes.features import BandModel, Estimate, extract
from fleetform._modes.grid import Excerpt, Grid
from fleetform._modes.modal import windowed_lines
from fleetform._signals.frf import Frf
from fleetform_server._training.modes import fit_modes
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.survey import Survey
from fleetform_server._training.workers import spread

T = TypeVar("T")
_FRFS_PER_TASK = 50  # a tenth of a second's work, against which sending it to a worker costs little
_FEWEST_WAVES, _MOST_WAVES_PER_MODE = 8, 16  # the first follow the flanks of other modes; the second bounds the work
_LINES_PER_WAVE = 3  # at least, so that a coefficient averages over noise
_LARGEST_VARIANCE = 1e6  # stands for "nothing is known", and can still be summed in single precision
_LARGE = 3000  # modal fits, which repay the start of worker processes


class Data(NamedTuple):
    """A `unit` is a member, or an FRF whose member is not known. Each array has a first axis over the FRFs."""

    estimates: list[Estimate]
    unit: np.ndarray
    temperature_c: np.ndarray  # NaN if unknown
    members: np.ndarray
    labels: np.ndarray

    def only(self, rows: np.ndarray) -> "Data":
        estimates = [each.rows(rows) for each in self.estimates]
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
        windowed = [windowed_lines(lines, decay) for decay in found.decays_per_s]
        fits = (fit_modes(*each, natural_hz, damping) for each in zip(windowed, samples, strict=True))
        residues = np.array([fit.residues for fit in fits])
        peak = np.median(np.abs(samples).max(axis=2), axis=0)
        phase = np.angle(residues.mean(axis=0))
        models.append(BandModel(natural_hz, damping, peak, phase, _count_waves(lines, natural_hz * damping)))
    return tuple(models)


def _count_waves(lines: np.ndarray, half_widths_hz: np.ndarray) -> int:
    """Enough to follow a feature that is as narrow as the narrowest mode."""
    wanted = (lines[-1] - lines[0]) / half_widths_hz.min()
    bounded = np.clip(wanted, _FEWEST_WAVES, _MOST_WAVES_PER_MODE * half_widths_hz.size)
    return int(min(bounded, lines.size // _LINES_PER_WAVE))


def extract_all(
    grid: Grid,
    bands: tuple[BandModel, ...],
    frfs: Sequence[Frf],
    note: Callable[[Frf], T],
    settings: Settings,
    progress: Progress,
) -> tuple[list[Estimate], list[T]]:
    """Each factor of all the FRFs, and what `note` takes from each. The FRFs are read once."""
    about: list[T] = []

    def tasks() -> Iterator[tuple[Grid, tuple[BandModel, ...], list[tuple[list[Excerpt], float | None]]]]:
        """Only the bands travel to a worker."""
        remaining = iter(frfs)
        while True:
            batch = []
            for frf in islice(remaining, _FRFS_PER_TASK):
                about.append(note(frf))
                batch.append((grid.cut(frf), frf.averages))
            if not batch:
                return
            yield grid, bands, batch

    estimates: list[Estimate] = []
    done = 0
    for found in spread(_extract_batch, tasks(), settings, large=len(frfs) * len(bands) >= _LARGE):
        estimates = estimates or [_room_for(len(frfs), like=each) for each in found]
        start, done = done, done + len(found[0].value)
        for store, each in zip(estimates, found, strict=True):
            store.value[start:done] = each.value
            store.variance[start:done] = np.minimum(each.variance, _LARGEST_VARIANCE)
        progress("modal fits", done, len(frfs))
    return estimates, about


def _room_for(count: int, like: Estimate) -> Estimate:
    """Single precision is ample for differences from nominal, and halves the memory of a large fleet."""
    shape = (count, *like.value.shape[1:])
    return Estimate(np.empty(shape, np.float32), np.empty(shape, np.float32))


def gather(
    grid: Grid, bands: tuple[BandModel, ...], frfs: Sequence[Frf], settings: Settings, progress: Progress
) -> Data:
    estimates, about = extract_all(
        grid, bands, frfs, attrgetter("temperature_c", "member", "source"), settings, progress
    )
    temperatures, members, sources = zip(*about, strict=True)
    labels = [source or f"FRF {number}" for number, source in enumerate(sources, 1)]
    numbers: dict[object, int] = {}
    unit = np.array([numbers.setdefault(member or row, len(numbers)) for row, member in enumerate(members)])
    data = Data(
        estimates, unit, np.array(temperatures, dtype=float), np.array(members, object), np.array(labels, object)
    )
    return data if (np.diff(unit) >= 0).all() else data.only(unit.argsort(kind="stable"))


def _extract_batch(
    grid: Grid, bands: tuple[BandModel, ...], batch: list[tuple[list[Excerpt], float | None]]
) -> list[Estimate]:
    return stacked([extract(grid, bands, *each) for each in batch])


def stacked(measurements: list[list[Estimate]]) -> list[Estimate]:
    """From the factors of each measurement, to one estimate (n, G, d) for each factor."""
    return [
        Estimate(np.array([each.value for each in factor]), np.array([each.variance for each in factor]))
        for factor in zip(*measurements, strict=True)
    ]
