"""From FRFs to a `fleet` model: fit, name the outliers, fit again without them, and calibrate on held-out FRFs."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._form.climate import weather
from fleetform._form.fleet import SHARES, FleetModel
from fleetform._form.hierarchy import Level
from fleetform._signals.frf import Frf
from fleetform_server._training.fleet import calibrate, outliers
from fleetform_server._training.fleet.baselines import make_baselines
from fleetform_server._training.fleet.components import assign_components
from fleetform_server._training.fleet.data import Data, band_models, gather
from fleetform_server._training.fleet.levels import Design, fit_hierarchy, summarise
from fleetform_server._training.result import Fitted, digest
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.survey import Survey

LEAST_FRFS = 4
LEAST_REPEATS = 8
LEAST_MEMBERS = 3
_LEAST_TEMPERATURES = 8
_ROUNDS = 8


def train_fleet(frfs: Sequence[Frf], found: Survey, settings: Settings, progress: Progress) -> Fitted:
    if len(frfs) < LEAST_FRFS:
        raise InputError(
            f"{len(frfs)} FRF(s) cannot show how healthy ones vary; give at least {LEAST_FRFS}, "
            "and for small damage 20 or more of each member, named in a manifest"
        )
    bands = band_models(found)
    everything = gather(found.grid, bands, frfs, settings, progress)
    measured = ~np.isnan(everything.temperature_c)
    temperature = bool(measured.sum() >= max(_LEAST_TEMPERATURES, measured.size / 2))
    fit = _Fit(everything if measured.all() or not temperature else everything.only(measured), temperature, settings)
    for number in range(_ROUNDS):
        progress("calibration", number, _ROUNDS)
        if not fit.calibrate(leave_out=number < _ROUNDS - 1):
            break
    progress("calibration", _ROUNDS, _ROUNDS)
    model = FleetModel(found.grid, bands, fit.factors, fit.climate, settings.false_alarm_rate)
    others = make_baselines(model, everything.only(~measured)) if temperature and not measured.all() else {}
    model = replace(model, baselines=others | make_baselines(model, fit.data))
    notes = level_notes(fit.factors[0].member is not None, fit.data.starts.size)
    if temperature and not measured.all():
        notes.append(f"{(~measured).sum()} FRF(s) have no temperature, and serve only members that never have one")
    elif measured.any() and not temperature:
        notes.append(f"temperature is not used: that needs it for half the FRFs, and {_LEAST_TEMPERATURES} at least")
    used = digest(each.value for each in everything.estimates)
    levels = {"a known member": fit.factors[0].member, "a newcomer": fit.factors[0].fleet}
    noise = np.median(fit.data.estimates[0].variance, axis=0)
    notes.append(reach(levels, noise, SHARES[0] * model.false_alarm_rate))
    return Fitted(model, list(everything.members), used, {}, tuple(notes), tuple(fit.outliers))


class _Fit:
    def __init__(self, data: Data, temperature: bool, settings: Settings) -> None:
        self.data, self._temperature, self._settings = data, temperature, settings
        self.outliers: list[str] = []
        self._typical = np.ones(data.unit.max() + 1, dtype=bool)
        self._spare = data.unit.size // 4  # more outliers than this are the data's nature

    def calibrate(self, leave_out: bool) -> bool:
        """Fit and calibrate. True if outliers were then left out, so that it must be done again."""
        data = self.data
        design = self._design(data, self._typical)
        known = calibrate.as_known_members(data, design, self._typical) if design.repeats else None
        if (
            known is not None
            and leave_out
            and self._drop(outliers.strange_frfs(known, data, not self.outliers), "its member's other FRFs")
        ):
            return True
        self.climate, factors = fit_hierarchy(data, design, self._typical)
        population, typical, pooled = data, self._typical, factors
        if data.starts.size < LEAST_MEMBERS:  # too few to show a spread, so the fleet is just these FRFs
            population, typical = data._replace(unit=np.arange(data.unit.size)), np.ones(data.unit.size, dtype=bool)
            design = self._design(population, typical)
            _, pooled = fit_hierarchy(population, design, typical)
        newcomers = calibrate.as_newcomers(population, design, typical)
        if (
            leave_out
            and population is data
            and self._set_apart(outliers.strange_units(newcomers, data, not self.outliers))
        ):
            return True
        units = int(typical[population.unit[population.starts]].sum())
        self.factors = tuple(
            replace(
                whole,
                law=factor.law,
                slopes=factor.slopes,
                fleet=_with_tail(whole.fleet, newcomers[:, n], units),
                member=None if known is None or not factor.member else _with_tail(factor.member, known[:, n]),
            )
            for n, (factor, whole) in enumerate(zip(factors, pooled, strict=True))
        )
        return False

    def _design(self, data: Data, typical: np.ndarray) -> Design:
        repeats = data.unit.size - data.starts.size >= LEAST_REPEATS
        design = Design(self._temperature, repeats, np.zeros(typical.size, dtype=int))
        frequency_only = data._replace(estimates=data.estimates[:1])
        climate, (factor,) = fit_hierarchy(frequency_only, design, typical)
        own, _ = summarise(data.estimates[0], factor.law, weather(climate, data.temperature_c), data.starts)
        units = data.unit[data.starts]
        if units.size >= LEAST_MEMBERS:
            chosen = typical[units]
            design.component[units[chosen]] = assign_components(
                own.offset[chosen, 0], self._settings.components, self._settings.seed
            )
        return design

    def _drop(self, found: list[outliers.Outlier], reference: str) -> bool:
        found = found[: self._spare]
        self._spare -= len(found)
        self.outliers += [
            f"{self.data.labels[row]}: left out, as its {factor} is unlike {reference}" for row, factor in found
        ]
        if found:
            self.data = self.data.only(np.delete(np.arange(self.data.unit.size), [each.row for each in found]))
        return bool(found)

    def _set_apart(self, found: list[outliers.Outlier]) -> bool:
        """A strange member keeps its baseline, so that further change shows, but does not widen the fleet."""
        data = self.data
        counts = dict(zip(data.starts, data.counts, strict=True))
        members = [each for each in found if counts[each.row] > 1]
        for row, factor in members:
            self._typical[data.unit[row]] = False
            self.outliers.append(
                f"member {data.members[row]}: its {factor} is unlike the fleet's; inspect it. It keeps its baseline"
            )
        return self._drop([each for each in found if counts[each.row] == 1], "the fleet's") or bool(members)


def level_notes(repeats: bool, members: int) -> list[str]:
    """What the training data was too thin for."""
    notes = []
    if not repeats:
        notes.append(
            f"no baselines: all are judged against the fleet, until named members have {LEAST_REPEATS} repeats in all"
        )
    if members < LEAST_MEMBERS:
        notes.append(
            f"with fewer than {LEAST_MEMBERS} members the fleet's spread is unknown, so any newcomer will be novel"
        )
    return notes


def _with_tail(level: Level, deviances: np.ndarray, independent: int | None = None) -> Level:
    count = independent or int((~np.isnan(deviances)).sum())
    return replace(level, tail=calibrate.fit_tail(deviances, count, level.noise_gain.shape))


def reach(levels: Mapping[str, Level | None], noise: np.ndarray, chance: float, what: str = "FRF") -> str:
    """The smallest change in all natural frequencies together that a typical FRF shows half the time."""
    words = []
    for whom, level in levels.items():
        if level:
            deviance = level.tail.critical(chance) * noise.size
            square = level.dof * np.expm1(deviance / (level.dof + noise.size / 2 - 1))
            words.append(f"{100 * np.sqrt(square / np.linalg.inv(level.scatter(noise)[0]).sum()):.2g}% in {whom}")
    return f"one {what} shows a change, in all natural frequencies together, of about {' and '.join(words)}"
