"""A member's baseline: its healthy FRFs, summed up under a form's temperature law."""

from collections.abc import Sequence

import numpy as np

from fleetform._form.climate import weather
from fleetform._form.fleet import Baseline, FleetModel
from fleetform._form.hierarchy import History
from fleetform._modes.factors import FREQUENCY
from fleetform._signals.frf import Frf
from fleetform_server._training.fleet.data import Data, gather
from fleetform_server._training.fleet.levels import summarise
from fleetform_server._training.settings import Settings


def make_baselines(model: FleetModel, data: Data) -> dict[str, Baseline]:
    """For each named member. One that has FRFs with a temperature is summed up from those alone."""
    unknown = weather(model.climate, data.temperature_c).unknown
    never_known = np.repeat(np.logical_and.reduceat(unknown, data.starts), data.counts)
    wanted = (data.members != "") & (~unknown | never_known)
    if model.factors[FREQUENCY].member is None or not wanted.any():
        return {}
    data = data if wanted.all() else data.only(wanted)
    now = weather(model.climate, data.temperature_c)
    by_factor = [
        summarise(each, factor.law, now, data.starts)[0]
        for each, factor in zip(data.estimates, model.factors, strict=True)
    ]
    return {name: _baseline(by_factor, row) for row, name in enumerate(data.members[data.starts])}


def _baseline(by_factor: list[History], row: int) -> Baseline:
    """Of the member in this row. What concerns the temperatures is the same in every factor."""
    shared = by_factor[FREQUENCY]
    return Baseline(
        frfs=int(shared.frfs[row]),
        phi=shared.phi[row],
        spread=float(shared.spread[row]),
        unknown=bool(shared.unknown[row]),
        offsets=tuple(each.offset[row].astype(np.float32) for each in by_factor),
        trends=tuple(each.trend[row].astype(np.float32) for each in by_factor),
        variances=tuple(each.variance[row].astype(np.float32) for each in by_factor),
    )


def baseline_of(model: FleetModel, frfs: Sequence[Frf]) -> Baseline | None:
    """From one member's FRFs, without retraining."""
    data = gather(model.grid, model.bands, frfs, Settings(jobs=1), lambda *_: None)
    return next(iter(make_baselines(model, data).values()), None)
