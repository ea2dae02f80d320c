"""The temperatures that a form was trained at, and where a new one lies among them."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

SCALE_C = 20.0  # t = (T − mean) / SCALE_C is about ±1 over a year
MARGIN_C = 1.0  # a thermometer's error: so far outside the trained range still counts as inside


class Weather(NamedTuple):
    """The temperatures of n FRFs, as a prediction needs them."""

    phi: np.ndarray  # (n, 2): t and t²; the training mean where unknown
    unknown: np.ndarray  # (n,)
    beyond: np.ndarray  # (n,), the scaled distance outside the trained range


class Climate(Struct, frozen=True, eq=False):
    """The law's error has the covariance `law_error` ⊗ (the scatter that it was fitted in)."""

    low_c: float
    high_c: float
    mean_c: float
    phi_mean: np.ndarray  # (2,)
    phi_covariance: np.ndarray  # (2, 2)
    law_error: np.ndarray  # (2, 2)


def weather(climate: Climate | None, temperature_c: np.ndarray) -> Weather:
    """NaN stands for an unknown temperature. Without a climate, temperature has no effect."""
    count = temperature_c.size
    if climate is None:
        return Weather(np.zeros((count, 2)), np.zeros(count, dtype=bool), np.zeros(count))
    unknown = np.isnan(temperature_c)
    known_c = np.where(unknown, climate.mean_c, temperature_c)
    t = (known_c - climate.mean_c) / SCALE_C
    beyond = np.abs(known_c - known_c.clip(climate.low_c - MARGIN_C, climate.high_c + MARGIN_C)) / SCALE_C
    return Weather(np.where(unknown[:, None], climate.phi_mean, np.column_stack([t, t**2])), unknown, beyond)
