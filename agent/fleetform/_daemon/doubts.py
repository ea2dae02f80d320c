"""The marks on a measurement whose sample rate, or one of whose conditions, is doubtful. The monitor settles them."""

import dataclasses
from typing import TYPE_CHECKING

from fleetform._signals.conditions import DOUBTFUL, TEMPERATURE
from fleetform._signals.frf import Frf

if TYPE_CHECKING:
    from fleetform._signals.spectrum import Spectrum


def split_doubts(measured: "Frf | Spectrum") -> tuple["Frf | Spectrum", set[str]]:
    """The measurement without its marks of doubt, and the names of the conditions that they marked."""
    doubtful = {name.removesuffix(DOUBTFUL) for name in measured.conditions if name.endswith(DOUBTFUL)}
    if not doubtful:
        return measured, doubtful
    unmarked = {name: value for name, value in measured.conditions.items() if not name.endswith(DOUBTFUL)}
    return dataclasses.replace(measured, conditions=unmarked), doubtful


def without_conditions(measured: "Frf | Spectrum", names: set[str]) -> "Frf | Spectrum":
    """What is derived from one, such as `rotor_rpm@sd`, goes with it."""
    kept = {name: value for name, value in measured.conditions.items() if name.partition("@")[0] not in names}
    temperature_c = None if TEMPERATURE in names else measured.temperature_c
    return dataclasses.replace(measured, conditions=kept, temperature_c=temperature_c)
