"""Flat tops: what an overloaded input makes of a pulse, or of a response's first swings."""

import numpy as np

from fleetform._signals.hammer.finder import Hit

_LEAST_FLAT = 3  # samples; a pulse that is sampled symmetrically has two alike
_FINE_NOISE_STEPS = 200  # unless its noise spans so many steps of the converter
_NEAR_STEPS = 3.5
_COARSEST_FORCE_STEP = 0.01  # of its range; a made-up pulse without noise has too few values to show the step


def converter_step(values: np.ndarray) -> float:
    """The least difference between two values; 0 if all are the same."""
    steps = np.diff(np.sort(values))
    return float(steps[steps > 0].min()) if steps.any() else 0.0


def flat_topped(hit: Hit) -> list[int]:
    """The channels that are overloaded, with the force as 0."""
    rows = [row for row, values in enumerate(hit.responses, 1) if _piles_up(values, converter_step(values))]
    return [0, *rows] if _force_is_flat(hit) else rows


def _force_is_flat(hit: Hit) -> bool:
    values = hit.force.values * np.sign(hit.force.values[hit.sample - hit.start])
    step = converter_step(values)
    if step == np.ptp(values):  # a square pulse of two levels
        return False
    least = 2 if hit.force.noise_sd > _FINE_NOISE_STEPS * step else _LEAST_FLAT
    return _top_is_flat(values, min(step, _COARSEST_FORCE_STEP * np.ptp(values)), least)


def _piles_up(values: np.ndarray, step: float) -> bool:
    is_coarse = np.ptp(values) <= 2 * _NEAR_STEPS * step  # dead, or flickering between a few counts
    return not is_coarse and (_top_is_flat(values, step, _LEAST_FLAT) or _top_is_flat(-values, step, _LEAST_FLAT))


def _top_is_flat(values: np.ndarray, step: float, least: int) -> bool:
    """A round top has at least as many samples on the next few steps down as on the highest."""
    top = values.max()
    at_top = np.count_nonzero(values == top)
    just_below = np.count_nonzero(values >= top - _NEAR_STEPS * step) - at_top
    return bool(at_top >= least + 2 * just_below)
