"""Measurements as features, with who made them, when, and under which conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from fleetform._form.service.exposure import LAGGED, THAW, Exposure
from fleetform._form.service.model import check_input, conditions_of
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.features import ambient_estimates
from fleetform._modes.features import BandModel, Estimate, poles_of
from fleetform._modes.grid import Grid
from fleetform._modes.table import ModeTable
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform._watch.learning import steps_between
from fleetform_server._training.fleet.data import extract_all, stacked
from fleetform_server._training.settings import Progress, Settings

_Note = tuple[str, str, float, dict[str, float]]  # member, group, time and conditions


class Modes(NamedTuple):
    """What the features are measured from. A mode table gives no bands, and maybe no damping."""

    grid: Grid
    bands: tuple[BandModel, ...]
    natural_hz: np.ndarray
    damping: np.ndarray
    ambient: tuple[AmbientBand, ...] = ()


@dataclass(frozen=True, eq=False)
class History:
    """n measurements. Each array has a first axis over them."""

    estimates: list[Estimate]
    members: np.ndarray
    groups: np.ndarray
    time_s: np.ndarray  # NaN if unknown
    age_s: np.ndarray  # on each member's own clock, which never runs backwards; NaN likewise
    conditions: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.members)

    def only(self, rows: np.ndarray | slice) -> "History":
        estimates = [each.rows(rows) for each in self.estimates]
        conditions = {name: values[rows] for name, values in self.conditions.items()}
        return History(
            estimates, self.members[rows], self.groups[rows], self.time_s[rows], self.age_s[rows], conditions
        )

    def rows_by_member(self) -> dict[str, np.ndarray]:
        """In the order of each member's first row."""
        numbers: dict[str, int] = {}
        unit = np.array([numbers.setdefault(name, len(numbers)) for name in self.members.tolist()])
        return dict(zip(numbers, np.split(unit.argsort(kind="stable"), np.bincount(unit).cumsum()[:-1]), strict=True))


def band_modes(grid: Grid, bands: tuple[BandModel, ...]) -> Modes:
    return Modes(grid, bands, *poles_of(bands))


def history_of_frfs(modes: Modes, frfs: Sequence[Frf | Spectrum], settings: Settings, progress: Progress) -> History:
    """In the order given, and not yet `aged`."""
    if modes.ambient:
        estimates, notes = _identify_all(modes, cast(Sequence[Spectrum], frfs), progress)
    else:
        estimates, notes = extract_all(modes.grid, modes.bands, cast(Sequence[Frf], frfs), _note, settings, progress)
    members, groups, time_s, conditions = zip(*notes, strict=True)
    names = dict.fromkeys(name for each in conditions for name in each)
    columns = {name: np.array([each.get(name, np.nan) for each in conditions]) for name in names}
    times = np.array(time_s)
    return History(estimates, np.array(members, object), np.array(groups, object), times, times, columns)


def _identify_all(modes: Modes, spectra: Sequence[Spectrum], progress: Progress) -> tuple[list[Estimate], list[_Note]]:
    found, notes = [], []
    for spectrum in spectra:
        check_input(True, isinstance(spectrum, Spectrum), spectrum.label)
        found.append(ambient_estimates(modes.grid.channels, modes.ambient, spectrum))
        notes.append(_note(spectrum))
        progress("modal fits", len(found), len(spectra))
    return stacked(found), notes


def _note(frf: Frf | Spectrum) -> _Note:
    return frf.member, frf.group, frf.time.timestamp() if frf.time else np.nan, conditions_of(frf)


def history_of_table(modes: Modes, table: ModeTable) -> History:
    """In the table's order, and not yet `aged`."""
    estimates = table.estimates(modes.natural_hz, modes.damping)
    return History(estimates, table.named_members, table.groups, table.time_s, table.time_s, table.conditions)


def aged(history: History, least_step_s: np.ndarray | float = 0.0) -> History:
    """With each member's age and lagged temperatures. Its rows are in the order measured, and all have a time.

    `least_step_s` is how long each measurement took at least. Lags that came with a measurement are kept.
    """
    age_s, least_s = np.zeros(len(history)), np.broadcast_to(least_step_s, len(history))
    derived = {name: history.conditions.get(name, np.full(len(history), np.nan)).copy() for name in (*LAGGED, THAW)}
    for rows in history.rows_by_member().values():
        time_s = history.time_s[rows]
        step_s = steps_between(np.diff(time_s, prepend=time_s[0]), least_s[rows])
        age_s[rows] = step_s.cumsum()
        lacking = np.isnan(derived[THAW][rows])
        if TEMPERATURE in history.conditions and lacking.any():
            for name, values in _exposures(step_s, history.conditions[TEMPERATURE][rows]).items():
                derived[name][rows[lacking]] = values[lacking]
    conditions = {**history.conditions, **derived} if TEMPERATURE in history.conditions else history.conditions
    return replace(history, age_s=age_s, conditions=conditions)


def _exposures(step_s: np.ndarray, temperature_c: np.ndarray) -> dict[str, np.ndarray]:
    """As an agent works them out, one measurement after another."""
    names, exposure, rows = (*LAGGED, THAW), Exposure(), []
    for step, celsius in zip(step_s.tolist(), temperature_c.tolist(), strict=True):
        exposure = exposure.after(step, celsius if celsius == celsius else None)
        rows.append(list(map(exposure.conditions().get, names)))
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))
