"""Scoring the rows of a mode table, each alone."""

import numpy as np

from fleetform._errors import InputError
from fleetform._form.score import Score
from fleetform._form.service.assessment import Batch
from fleetform._form.service.model import ServiceModel
from fleetform._modes.table import ModeTable

_BATCH_ROWS = 4096
_ANOTHER_MODE = 1.25  # a ratio of frequencies; neither weather, ice nor a crack moves most modes so far


def score_table(model: ServiceModel, table: ModeTable) -> list[Score]:
    _check_modes(model, table)
    # A form from FRFs or ambient spectra needs each damping ratio's own noise, which a table does not give.
    damping = np.zeros(0) if model.grid.bands else model.damping
    estimates, members = table.estimates(model.natural_hz, damping), table.named_members
    scores: dict[int, Score] = {}
    for member in dict.fromkeys(members.tolist()):
        own = np.flatnonzero(members == member)
        for rows in np.split(own, range(_BATCH_ROWS, own.size, _BATCH_ROWS)):
            chosen = [each.rows(rows) for each in estimates]
            batch = Batch(member, chosen, {name: values[rows] for name, values in table.conditions.items()})
            scores.update(zip(rows.tolist(), model.scores(model.assess(batch)), strict=True))
    return [scores[row] for row in range(len(table))]


def _check_modes(model: ServiceModel, table: ModeTable) -> None:
    """Columns meet the form's modes by their number, so a table of other modes would pass for gross damage."""
    wanted = f"{model.natural_hz.size} ({_listed(model.natural_hz)} Hz)"
    remedy = "give a column for each of those, with empty cells where it was not found"
    if table.natural_hz.shape[1] != model.natural_hz.size:
        raise InputError(f"{table.source} has {table.natural_hz.shape[1]} mode(s), but the form has {wanted}; {remedy}")
    found = ~np.isnan(table.natural_hz).all(axis=0)
    usual_hz = np.nanmedian(table.natural_hz[:, found], axis=0) if found.any() else np.zeros(0)
    elsewhere = np.abs(np.log(usual_hz / model.natural_hz[found])) > np.log(_ANOTHER_MODE)
    if elsewhere.sum() > model.natural_hz.size / 2:
        raise InputError(
            f"{table.source} has modes near {_listed(usual_hz)} Hz, but the form has other ones, {wanted}; {remedy}"
        )


def _listed(frequencies_hz: np.ndarray) -> str:
    return ", ".join(f"{hz:.4g}" for hz in frequencies_hz)
