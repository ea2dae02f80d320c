"""Scoring the rows of a mode table, each alone."""

import numpy as np

from fleetform._errors import InputError
from fleetform._form.score import Score
from fleetform._form.service.assessment import Batch
from fleetform._form.service.model import ServiceModel
from fleetform._modes.table import ModeTable

_BATCH_ROWS = 4096


def score_table(model: ServiceModel, table: ModeTable) -> list[Score]:
    if table.natural_hz.shape[1] != model.natural_hz.size:
        modes = ", ".join(f"{hz:.4g}" for hz in model.natural_hz)
        raise InputError(
            f"{table.source} has {table.natural_hz.shape[1]} mode(s), but the form has {model.natural_hz.size} "
            f"({modes} Hz); give a column for each of those, with empty cells where it was not found"
        )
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
