"""A member's baseline: its healthy FRFs, summed up under a form's temperature law."""

from collections.abc import Sequence

import numpy as np

from fleetform._form.climate import weather
from fleetform._form.fleet import Baseline, FleetModel
from fleetform._signals.frf import Frf
from fleetform_server._training.fleet.data import Data, gather
from fleetform_server._training.fleet.levels import summarise
from fleetform_server._training.settings import Settings


def make_baselines(model: FleetModel, data: Data) -> dict[str, Baseline]:
    """For each named member. One that has FRFs with a temperature is summed up from those alone."""
    unknown = weather(model.climate, data.temperature_c).unknown
    wanted = (data.members != "") & (~unknown | np.repeat(np.logical_and.reduceat(unknown, data.starts), data.counts))
    if model.factors[0].member is None or not wanted.any():
        return {}
    data = data if wanted.all() else data.only(wanted)
    now = weather(model.climate, data.temperature_c)
    own = [
        summarise(each, factor.law, now, data.starts)[0]
        for each, factor in zip(data.estimates, model.factors, strict=True)
    ]
    return {
        name: Baseline(
            int(own[0].frfs[row]),
            own[0].phi[row],
            float(own[0].spread[row]),
            bool(own[0].unknown[row]),
            *(
                tuple(getattr(each, field)[row].astype(np.float32) for each in own)
                for field in ("offset", "trend", "variance")
            ),
        )
        for row, name in enumerate(data.members[data.starts])
    }


def baseline_of(model: FleetModel, frfs: Sequence[Frf]) -> Baseline | None:
    """From one member's FRFs, without retraining."""
    data = gather(model.grid, model.bands, frfs, Settings(jobs=1), lambda *_: None)
    return next(iter(make_baselines(model, data).values()), None)
