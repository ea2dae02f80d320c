"""What a score in service says beside its verdict: how each mode has changed, and what it could not allow for."""

from itertools import compress
from typing import Any

import numpy as np

from fleetform._form.score import ModeChange
from fleetform._form.service.assessment import Assessment
from fleetform._form.service.law import Law
from fleetform._modes.factors import DAMPING, FREQUENCY, RESIDUE
from fleetform._signals.conditions import TEMPERATURE

_LARGEST_LOG_CHANGE = 20.0  # keeps a percentage finite and above −100 under absurd conditions


def mode_changes(
    found: Assessment, natural_hz: np.ndarray, damping: np.ndarray, component: np.ndarray
) -> list[tuple[ModeChange, ...]]:
    """For each measurement, of the modes that it found. `component` (n,) is the one that its frequencies belong to."""
    table = _change_columns(found, FREQUENCY, natural_hz, component)
    if len(found.expectations) > DAMPING:
        table += _change_columns(found, DAMPING, damping, np.zeros_like(component))
    rows = np.stack(table, axis=-1).tolist()
    return [tuple([ModeChange(measured_hz, *rest) for measured_hz, *rest in row if measured_hz]) for row in rows]


def _change_columns(found: Assessment, factor: int, nominal: np.ndarray, component: np.ndarray) -> list[np.ndarray]:
    """As measured, the change in percent, and its deviation: each (n, M), with None for a mode that was not found."""
    measured = nominal * np.exp(found.batch.estimates[factor].value[:, 0])
    error = found.errors(factor)[np.arange(component.size), component, 0]
    percent = 100 * np.expm1(error.clip(-_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE))
    sd = np.sqrt(found.expectations[factor].prediction.scale[:, 0].diagonal(axis1=1, axis2=2))
    columns = np.array([measured, percent, 100 * sd.clip(max=1)])
    return list(np.where(found.present(factor)[:, 0], columns, np.array(None)))


def caveats(found: Assessment, law: Law, channels: tuple[str, ...]) -> list[dict[str, Any]]:
    """For each measurement, the fields of its score that say what was missing or unfamiliar."""
    curves, setting = law.curves, found.setting
    names = [curve.name for curve in curves.values()]
    missing, outside = setting.missing[:, list(curves)], setting.outside[:, list(curves)]
    lost_modes, lost_channels = ~found.present(FREQUENCY)[:, 0], _lost_channels(found, len(channels))

    def of_row(row: int) -> dict[str, Any]:
        missing_names, outside_names = tuple(compress(names, missing[row])), tuple(compress(names, outside[row]))
        return {
            "temperature_missing": TEMPERATURE in missing_names,
            "temperature_outside_range": TEMPERATURE in outside_names,
            "conditions_missing": missing_names,
            "conditions_outside_range": outside_names,
            "missing_modes": tuple(number for number, lost in enumerate(lost_modes[row], 1) if lost),
            "missing_channels": tuple(compress(channels, lost_channels[row])),
            "frost": bool(setting.frosty[row]),
        }

    # Most rows of a long table have the same caveats, so each distinct pattern is worded once.
    flags = np.hstack([missing, outside, lost_modes, lost_channels, setting.frosty[:, None]])
    patterns = [row.tobytes() for row in flags]
    a_row_of_each = {pattern: row for row, pattern in enumerate(patterns)}
    worded = {pattern: of_row(row) for pattern, row in a_row_of_each.items()}
    return [worded[pattern] for pattern in patterns]


def _lost_channels(found: Assessment, channels: int) -> np.ndarray:
    """Shape (n, S), from the real parts of the first mode's residues; (n, 0) for measurements that have none."""
    if len(found.expectations) <= RESIDUE:
        return np.zeros((len(found.setting.frosty), 0), dtype=bool)
    return ~found.present(RESIDUE)[:, 0, :channels]
