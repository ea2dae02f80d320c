"""What a form has learnt about service, as plain data. All changes are of the natural frequencies, in percent."""

from typing import Any

import numpy as np

from fleetform._form.service.exposure import FROST_C, LAGGED, LAGS_H
from fleetform._form.service.law import FREEZING_WIDTH_C, SCALE_C, Curve, Lag
from fleetform._form.service.model import ServiceModel
from fleetform._modes.factors import FREQUENCY
from fleetform._signals.conditions import TEMPERATURE

_POINTS = 7  # at which each condition's effect is shown


def describe_service(model: ServiceModel) -> dict[str, Any]:
    frequency, kinship = model.factors[FREQUENCY], model.kinship
    return {
        "natural_frequency_hz": (model.natural_hz * np.exp(frequency.weights @ frequency.centres[:, 0])).tolist(),
        "law": [_effect_of(model, curve) for curve in model.law.curves.values()],
        "lags": _lags(model),
        "scatter_percent": _sds(frequency.member.covariance[0]) if frequency.member else None,
        "own_scatter_percent": _sds(kinship.apart.covariance[0]) if kinship and kinship.together.any() else None,
        "slow_allowance": model.slow_allowance,
    }


def _sds(covariance: np.ndarray) -> list[float]:
    return [100 * float(each) for each in np.sqrt(covariance.diagonal())]


def _effect_of(model: ServiceModel, curve: Curve) -> dict[str, Any]:
    """Over the range that was seen, once a temperature has soaked in, and with the other conditions at their mean."""
    values = np.linspace(curve.low, curve.high, _POINTS)
    if curve.name == TEMPERATURE:  # where the law may bend sharply
        bends_c = np.array([FROST_C - FREEZING_WIDTH_C, FROST_C])
        values = np.union1d(values, bends_c[(bends_c > curve.low) & (bends_c < curve.high)])
    names = (TEMPERATURE, *LAGGED) if curve.name == TEMPERATURE else (curve.name,)
    phi = model.law.setting(dict.fromkeys(names, values), values.size).phi
    change = (phi - model.law.mean) @ model.factors[FREQUENCY].coefficients[:, 0]
    return {"condition": curve.name, "values": values.tolist(), "change_percent": (100 * np.expm1(change)).tolist()}


def _lags(model: ServiceModel) -> list[dict[str, Any]]:
    """What each °C adds by which the temperature of the last so many hours was above the present one."""
    return [
        {"hours": hours, "change_percent_per_c": (100 * row / SCALE_C).tolist()}
        for term, span in zip(model.law.terms, model.law.spans, strict=True)
        if isinstance(term, Lag)
        for hours, row in zip(LAGS_H, model.factors[FREQUENCY].coefficients[span, 0], strict=True)
    ]
