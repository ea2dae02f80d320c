"""A trained form: its model, and the record of how it was made."""

from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from fleetform._form.fleet import FleetModel
from fleetform._form.paper import PaperModel
from fleetform._form.score import Score
from fleetform._signals.frf import Frf


class Training(Struct, frozen=True):
    """What a form was fitted to; no time, so that a seed gives the same bytes.

    `digest` is the SHA-256 of the numbers that were fitted.
    """

    frfs: int
    members: int
    digest: str
    settings: dict[str, Any]
    metrics: dict[str, float] = {}
    notes: tuple[str, ...] = ()
    outliers: tuple[str, ...] = ()


class Form(Struct, frozen=True, eq=False):
    """What healthy members of a fleet look like. Use `method`, `score` and `describe`; the other fields are private."""

    method: str
    model: FleetModel | PaperModel
    training: Training

    def score(self, frf: Frf) -> Score:
        """Judge one FRF, alone. Raises InputError if it does not fit the form's grid, window, units or channels."""
        return self.model.score(frf)

    def describe(self) -> dict[str, Any]:
        """The form's contents as plain data, as `fleetform inspect --json` prints them."""
        grid = self.model.grid
        components = [
            {
                "weight": weight,
                "modes": [
                    {"natural_frequency_hz": float(frequency), "damping_ratio": float(ratio)}
                    for frequency, ratio in zip(natural_hz, damping, strict=True)
                ],
            }
            for weight, natural_hz, damping in self.model.component_modes()
        ]
        bands = [
            {"low_hz": float(f[0]), "high_hz": float(f[-1]), "lines": f.size, "spacing_hz": float(np.diff(f).mean())}
            for f in grid.bands
        ]
        model = self.model if isinstance(self.model, FleetModel) else None
        return {
            "method": self.method,
            "false_alarm_rate": self.model.false_alarm_rate,
            "bands": bands,
            "channels": list(grid.channels),
            "units": list(grid.units),
            "window": grid.window,
            "components": components,
            "temperature_range_c": [model.climate.low_c, model.climate.high_c] if model and model.climate else None,
            "baselines": {name: each.frfs for name, each in model.baselines.items()} if model else {},
            "training": msgspec.to_builtins(self.training),
        }
