"""The sun warms a structure beyond what its thermometer shows, and so moves it along the law of temperature."""

import numpy as np

from fleetform._form.service.law import Conditions, Law, values_of
from fleetform._signals.conditions import TEMPERATURE

_SUN_C = 10.0  # by which full sun can warm it


def effect_of_full_sun(law: Law, coefficients: np.ndarray, conditions: Conditions, count: int) -> np.ndarray:
    """On M log frequencies, whose law has the `coefficients` (P, M): shape (n, M), and 0 without a temperature."""
    temperature_c = values_of(conditions, TEMPERATURE, count)
    for number, curve in law.curves.items():
        if curve.name == TEMPERATURE:
            warming = np.nan_to_num(curve.at(temperature_c + _SUN_C) - curve.at(temperature_c))
            return np.asarray(warming @ coefficients[law.spans[number]])
    return np.zeros((count, coefficients.shape[1]))


def without_sun(change: np.ndarray, scale: np.ndarray, full_sun: np.ndarray) -> np.ndarray:
    """The change (n, M) less the share of `full_sun`, from 0 to 1, that fits it best under the `scale` (n, M, M)."""
    whitened = np.linalg.solve(scale, full_sun[..., None])[..., 0]
    share = np.vecdot(whitened, change) / (np.vecdot(whitened, full_sun) + 1e-300)
    return np.asarray(change - share.clip(0, 1)[:, None] * full_sun)
