"""Deviances of FRFs under fits that did not see them. `tails.fit_tail` turns those into thresholds."""

import numpy as np

from fleetform._form.climate import Climate, weather
from fleetform._form.evidence import evidence_of
from fleetform._form.hierarchy import Factor, History, anchor, predict
from fleetform._modes.factors import FACTORS
from fleetform._modes.features import Estimate
from fleetform_server._training.fleet.data import Data
from fleetform_server._training.fleet.levels import Design, fit_hierarchy, summarise

BATCH_ENTRIES = 2**21  # of scale matrices that are held at once: 16 MiB
_FOLDS = 5  # each fit then sees four fifths of the data, and so is nearly as good as the final one
_MOST_UNITS_ONE_BY_ONE = 64  # up to here, each unit is held out alone; beyond, that costs more than it tells
_FRFS_AS_NEWCOMER = 5  # of each unit; more would only repeat that unit's offset


def as_known_members(data: Data, design: Design, typical: np.ndarray) -> np.ndarray:
    """Each FRF against its own member's other FRFs: shape (FRFs, factors), with NaN for a member's only FRF."""
    folds = _runs_of_each_member(data)
    deviances = np.full((folds.size, len(FACTORS)), np.nan)
    for fold in np.unique(folds[folds >= 0]):
        seen, unseen = data.only(folds != fold), data.only(folds == fold)
        climate, factors = fit_hierarchy(seen, design, typical)
        seen_weather = weather(climate, seen.temperature_c)
        owners = np.searchsorted(seen.unit[seen.starts], unseen.unit)
        for number, factor in enumerate(factors):
            histories, _ = summarise(seen.estimates[number], factor.law, seen_weather, seen.starts)
            deviances[folds == fold, number] = _deviances(factor, climate, unseen, number, histories, owners)
    return deviances


def _runs_of_each_member(data: Data) -> np.ndarray:
    """The fold of each FRF, or −1 for a member's only one. A fold is a run of FRFs, as the future is.

    Members take the folds in turn, so that none holds the first FRFs of them all.
    """
    position, count = _places_in_unit(data)
    return np.where(count > 1, (position * _FOLDS // count + data.unit) % _FOLDS, -1)


def as_newcomers(data: Data, design: Design, typical: np.ndarray) -> np.ndarray:
    """A few FRFs of each typical unit, against the other units: shape (FRFs, factors), with NaN for the rest."""
    position, count = _places_in_unit(data)
    tried = typical[data.unit] & (position % np.ceil(count / _FRFS_AS_NEWCOMER) == 0)
    fold_of_unit = np.arange(typical.size) % (typical.size if typical.size <= _MOST_UNITS_ONE_BY_ONE else _FOLDS)
    folds = fold_of_unit[data.unit]
    deviances = np.full((folds.size, len(FACTORS)), np.nan)
    for fold in np.unique(folds[tried]):
        rows = tried & (folds == fold)
        # Where members repeat, the law and W hardly depend on one member, so it need only leave the fleet level.
        seen = data if design.repeats else data.only(folds != fold)
        climate, factors = fit_hierarchy(seen, design, typical & (fold_of_unit != fold))
        for number, factor in enumerate(factors):
            deviances[rows, number] = _deviances(factor, climate, data.only(rows), number)
    return deviances


def _places_in_unit(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """For each FRF, its position among its unit's FRFs, and how many those are."""
    position = np.arange(data.unit.size) - np.repeat(data.starts, data.counts)
    return position, np.repeat(data.counts, data.counts)


def _deviances(
    factor: Factor,
    climate: Climate | None,
    data: Data,
    number: int,
    histories: History | None = None,
    owners: np.ndarray | None = None,
) -> np.ndarray:
    """Of the factor with this `number`: shape (FRFs,). `owners` gives each FRF's row among the members' `histories`."""
    batch, found = max(1, BATCH_ENTRIES // factor.slopes.size), []
    for start in range(0, data.unit.size, batch):
        rows = slice(start, start + batch)
        estimate = Estimate(*(each.astype(float) for each in data.estimates[number].rows(rows)))
        own = None if histories is None or owners is None else History(*(each[owners[rows]] for each in histories))
        held, now = anchor(factor, climate, own), weather(climate, data.temperature_c[rows])
        found.append(evidence_of(estimate, predict(factor, climate, held, now, estimate.variance)).deviance)
    return np.concatenate(found)
