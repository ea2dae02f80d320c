"""How surprising a member's frequencies still are, once ice or sun has been allowed to explain what it can."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fleetform._form.evidence import frequency_surprises
from fleetform._form.service.assessment import Assessment
from fleetform._form.service.frost import mean_over_modes, without_ice
from fleetform._form.service.model import ServiceModel
from fleetform._form.service.sisters import Readings
from fleetform._form.service.sun import effect_of_full_sun, without_sun
from fleetform._modes.factors import FREQUENCY


class Excuses(NamedTuple):
    """Surprises of one measurement. `beyond_ice` counts only in frost."""

    beyond_ice: float
    beyond_sun: float


def excuses(model: ServiceModel, found: Assessment, own: Readings) -> list[Excuses]:
    """For each measurement of a member that has a baseline."""
    scale, level = found.scale(FREQUENCY)[:, 0], found.expectations[FREQUENCY].prediction.level
    frosty, beyond_ice = found.setting.frosty, np.full(len(scale), np.inf)
    if frosty.any():
        ice = (-mean_over_modes(own.change, own.present)).clip(0, own.ice)
        change, iced_scale = without_ice(own.change[frosty], scale[frosty], ice[frosty])
        beyond_ice[frosty] = frequency_surprises(change, iced_scale, own.present[frosty], level)
    coefficients = model.factors[FREQUENCY].coefficients[:, 0]
    full_sun = effect_of_full_sun(model.law, coefficients, found.batch.conditions, len(scale)) * own.present
    sunless = replace(level, tail=model.sunless_tail)
    beyond_sun = frequency_surprises(without_sun(own.change, scale, full_sun), scale, own.present, sunless)
    return list(map(Excuses, beyond_ice.tolist(), beyond_sun.tolist()))
