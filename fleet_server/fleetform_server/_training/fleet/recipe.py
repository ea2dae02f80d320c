"""From FRFs to a `fleet` model: fit, name the outliers, fit again without them, and calibrate on held-out FRFs."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._form.climate import weather
from fleetform._form.fleet import FleetModel
from fleetform._form.hierarchy import Level
from fleetform._modes.factors import FREQUENCY, SHARES
from fleetform._signals.frf import Frf
from fleetform_server._training.fleet import calibrate, outliers
from fleetform_server._training.fleet.baselines import make_baselines
from fleetform_server._training.fleet.components import assign_components
from fleetform_server._training.fleet.data import Data, band_models, gather
from fleetform_server._training.fleet.levels import Design, fit_hierarchy, summarise
from fleetform_server._training.notes import LEAST_FRFS, LEAST_MEMBERS, LEAST_REPEATS, level_notes, reach
from fleetform_server._training.result import Fitted, digest
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.survey import Survey
from fleetform_server._training.tails import fit_tail

_LEAST_TEMPERATURES = 8  # FRFs that have one, to fit a slope and a curvature
_ROUNDS = 8  # of leaving outliers out; each names only the worst, so a few may be needed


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
    some_lack_it = temperature and not measured.all()
    fit = _Fit(everything.only(measured) if some_lack_it else everything, temperature, settings)
    for number in range(_ROUNDS):
        progress("calibration", number, _ROUNDS)
        if fit.attempt(leave_out=number < _ROUNDS - 1):
            break
    progress("calibration", _ROUNDS, _ROUNDS)

    model = FleetModel(found.grid, bands, fit.factors, fit.climate, settings.false_alarm_rate)
    without_temperature = make_baselines(model, everything.only(~measured)) if some_lack_it else {}
    model = replace(model, baselines=without_temperature | make_baselines(model, fit.data))
    used = digest(each.value for each in everything.estimates)
    return Fitted(model, list(everything.members), used, {}, _notes(model, fit.data, measured), tuple(fit.outliers))


def _notes(model: FleetModel, data: Data, measured: np.ndarray) -> tuple[str, ...]:
    """`measured` marks, among all the FRFs that were given, those that have a temperature."""
    frequency = model.factors[FREQUENCY]
    notes = level_notes(frequency.member is not None, data.starts.size)
    if model.climate and not measured.all():
        notes.append(f"{(~measured).sum()} FRF(s) have no temperature, and serve only members that never have one")
    elif measured.any() and not model.climate:
        notes.append(f"temperature is not used: that needs it for half the FRFs, and {_LEAST_TEMPERATURES} at least")
    levels = {"its own baseline": frequency.member, "the fleet": frequency.fleet}
    noise = np.median(data.estimates[FREQUENCY].variance, axis=0)
    return (*notes, reach(levels, noise, SHARES[FREQUENCY] * model.false_alarm_rate))


class _Fit:
    """The data that is left, the outliers that have gone, and after a good `attempt`, its `climate` and `factors`."""

    def __init__(self, data: Data, temperature: bool, settings: Settings) -> None:
        self.data, self._temperature, self._settings = data, temperature, settings
        self.outliers: list[str] = []
        self._typical = np.ones(data.unit.max() + 1, dtype=bool)
        self._spare = data.unit.size // 4  # more outliers than this are the data's nature

    def attempt(self, leave_out: bool) -> bool:
        """Fit and calibrate, and say whether that is done. It is not if outliers were left out on the way.

        `known` and `newcomers` are held-out deviances (FRFs, factors), which show the outliers and then give the tails.
        """
        data, first_search = self.data, not self.outliers

        # Each FRF against its own member.
        design = self._design(data, self._typical)
        known = calibrate.as_known_members(data, design, self._typical) if design.repeats else None
        strange = outliers.strange_frfs(known, data, first_search) if leave_out and known is not None else []
        if self._drop(strange, "its member's other FRFs"):
            return False
        self.climate, factors = fit_hierarchy(data, design, self._typical)

        # Each member against the others. With too few to show a spread, each FRF stands for a member.
        population, typical, of_population = data, self._typical, factors
        if too_few := data.starts.size < LEAST_MEMBERS:
            population, typical = data._replace(unit=np.arange(data.unit.size)), np.ones(data.unit.size, dtype=bool)
            design = self._design(population, typical)
            _, of_population = fit_hierarchy(population, design, typical)
        newcomers = calibrate.as_newcomers(population, design, typical)
        if leave_out and not too_few and self._set_apart(outliers.strange_units(newcomers, data, first_search)):
            return False

        units = int(typical[population.unit[population.starts]].sum())
        self.factors = tuple(
            replace(
                factor,
                centres=fleet.centres,
                weights=fleet.weights,
                fleet=_with_tail(fleet.fleet, newcomers[:, n], units),
                member=None if known is None or not factor.member else _with_tail(factor.member, known[:, n]),
            )
            for n, (factor, fleet) in enumerate(zip(factors, of_population, strict=True))
        )
        return True

    def _design(self, data: Data, typical: np.ndarray) -> Design:
        """Whether there is a member level, and the components, from a first fit of the frequencies alone."""
        repeats = data.unit.size - data.starts.size >= LEAST_REPEATS
        design = Design(self._temperature, repeats, np.zeros(typical.size, dtype=int))
        frequency_only = data._replace(estimates=[data.estimates[FREQUENCY]])
        climate, (factor,) = fit_hierarchy(frequency_only, design, typical)
        own, _ = summarise(data.estimates[FREQUENCY], factor.law, weather(climate, data.temperature_c), data.starts)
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


def _with_tail(level: Level, deviances: np.ndarray, independent: int | None = None) -> Level:
    count = independent or int((~np.isnan(deviances)).sum())
    return replace(level, tail=fit_tail(deviances, count, level.noise_gain.shape))
