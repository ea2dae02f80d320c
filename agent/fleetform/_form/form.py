"""A trained form: its model, and the record of how it was made."""

import math
from collections.abc import Mapping
from typing import Any, cast

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._form.fleet import Baseline, FleetModel
from fleetform._form.paper import PaperModel
from fleetform._form.score import Score
from fleetform._form.service.model import ServiceModel, check_input
from fleetform._form.service.prediction import ServiceBaseline
from fleetform._modes.table import ModeTable
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum

Model = FleetModel | ServiceModel | PaperModel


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
    """What healthy members of a fleet look like. Use `method` and the methods; the other fields are private."""

    method: str
    model: Model
    training: Training

    def score(self, frf: Frf | Spectrum) -> Score:
        """Judge one FRF, alone. Raises InputError if it does not fit the form's grid, window, units or channels."""
        if isinstance(self.model, ServiceModel):
            return self.model.score(frf)
        check_input(False, isinstance(frf, Spectrum), frf.label)
        return self.model.score(cast(Frf, frf))

    def score_modes(self, table: ModeTable) -> list[Score]:
        """Judge each row of a mode table, alone."""
        from fleetform._form.service.tables import score_table

        if not isinstance(self.model, ServiceModel):
            raise InputError(
                f"{table.source} is a mode table, and this form judges only whole FRFs; train one on a mode table"
            )
        return score_table(self.model, table)

    def describe(self) -> dict[str, Any]:
        """The form's contents as plain data, as `fleetform inspect --json` prints them."""
        from fleetform._form.service.description import describe_service

        model, grid = self.model, self.model.grid
        components = [
            {
                "weight": weight,
                "modes": [
                    {
                        "natural_frequency_hz": float(frequency),
                        "damping_ratio": None if math.isnan(ratio) else float(ratio),
                    }
                    for frequency, ratio in zip(natural_hz, damping, strict=True)
                ],
            }
            for weight, natural_hz, damping in self.model.component_modes()
        ]
        bands = [
            {"low_hz": float(f[0]), "high_hz": float(f[-1]), "lines": f.size, "spacing_hz": float(np.diff(f).mean())}
            for f in grid.bands
        ]
        return {
            "method": self.method,
            "input": input_of(self),
            "false_alarm_rate": self.model.false_alarm_rate,
            "bands": bands,
            "channels": list(grid.channels),
            "units": list(grid.units),
            "window": grid.window,
            "components": components,
            "temperature_range_c": _temperature_range_c(model),
            "baselines": {name: each.frfs for name, each in baselines_of(self).items()},
            "service": describe_service(model) if isinstance(model, ServiceModel) else None,
            "training": msgspec.to_builtins(self.training),
        }


def _temperature_range_c(model: Model) -> list[float] | None:
    if isinstance(model, ServiceModel):
        return next(([each.low, each.high] for each in model.law.curves.values() if each.name == TEMPERATURE), None)
    return [model.climate.low_c, model.climate.high_c] if isinstance(model, FleetModel) and model.climate else None


def input_of(form: Form) -> str:
    """What it was trained on: "force" for FRFs, "ambient" for spectra, or "modes" for a mode table."""
    if isinstance(form.model, ServiceModel) and not form.model.bands:
        return "ambient" if form.model.ambient else "modes"
    return "force"


def baselines_of(form: Form) -> Mapping[str, Baseline | ServiceBaseline]:
    """By member. The paper's methods have none."""
    return {} if isinstance(form.model, PaperModel) else form.model.baselines


def with_baselines(form: Form, baselines: Mapping[str, Baseline | ServiceBaseline]) -> Form:
    if isinstance(form.model, PaperModel):
        return form
    return replace(form, model=replace(form.model, baselines=dict(baselines)))
