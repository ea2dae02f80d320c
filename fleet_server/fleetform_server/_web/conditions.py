"""Conditions as people see them."""

from collections.abc import Mapping
from typing import NamedTuple

from fleetform._form.score import Score
from fleetform._signals.conditions import TEMPERATURE, condition_key


class Present(NamedTuple):
    """One condition of a member's latest FRF. It has no `value` if the form needs it and it was not measured."""

    label: str
    value: float | None
    never_seen: bool


def is_measured(name: str) -> bool:
    """The others are the lagged temperatures, which a member works out for itself."""
    return "@" not in name


def words_for(name: str) -> str:
    return "temperature" if name == TEMPERATURE else name


def label_of(name: str) -> str:
    """For an axis. Any other condition has its unit in its name."""
    return "Temperature (°C)" if name == TEMPERATURE else f"Condition ({name})"


def measured(temperature_c: float | None, others: Mapping[str, float]) -> dict[str, float]:
    """Under the names that a form knows them by, with the temperature first."""
    named = {condition_key(name): value for name, value in others.items() if is_measured(name)}
    return named if temperature_c is None else {TEMPERATURE: temperature_c} | named


def present(values: Mapping[str, float], score: Score | None) -> list[Present]:
    missing, outside = [], []
    if score:
        missing = [TEMPERATURE] * score.temperature_missing + list(score.conditions_missing)
        outside = [TEMPERATURE] * score.temperature_outside_range + list(score.conditions_outside_range)
    return [
        Present(label_of(name) if name == TEMPERATURE else name, values.get(name), name in outside)
        for name in dict.fromkeys([*values, *missing])
        if is_measured(name)
    ]
