"""Starting values and bounds, taken from the data unless the user gives them."""

import math
from typing import Any, NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._form.paper import Hyperparameters
from fleetform_server._training.modes import fit_modes
from fleetform_server._training.settings import Settings

# Bounds are wide: they keep a component on its mode, and otherwise leave the fit free. Sizes are in units of the peak.
_FREQUENCY_ROOM = 2  # half-widths beyond the frequencies that were found
_DAMPING_ROOM_DOWN, _DAMPING_ROOM_UP = 3, 10  # one component that covers several members looks much more damped
_MOST_DAMPING = 0.7  # at 1/√2, a mode has no peak left
_RESIDUE_ROOM = 5  # times the largest that was found, since a wider peak needs a larger one
_SIGNAL_SD_RANGE, _NOISE_SD_RANGE = (1e-4, 1.0), (1e-4, 2.0)
_MOST_LENGTHS, _MOST_LENGTHS_IF_ASKED = 60, 500  # length scales across a band; the work grows with their square
_FEWEST_LENGTHS = 4  # that a fit may use, however wide the modes are

_START_SD = 0.02  # of the GP, and of noise that is not given: small, so that the modal mean explains the peak first
_RESTART_FREQUENCY_SD, _RESTART_DAMPING_SD = 0.5, 0.2  # how far restarts stray: in half-widths, and in log damping

_OF_EACH_MODE = ("natural_frequency_hz", "damping_ratio", "residue")
_OF_EACH_COMPONENT = ("signal_sd", "length_scale_hz")


class Guess(NamedTuple):
    """Modal fits to each of N training FRFs, for one channel in one band, divided by scale × e^(i phase)."""

    lines: np.ndarray
    natural_hz: np.ndarray  # (N, M)
    damping: np.ndarray  # (N, M)
    residue: np.ndarray  # (N, M)
    misfit_sd: float
    scale: float
    phase: float


def guess(lines: np.ndarray, values: np.ndarray, poles: np.ndarray) -> Guess:
    """`values` has the shape (N, lines). The phase is the turn, within ±90°, that makes the residues most real."""
    fits = [fit_modes(lines, row[None], *poles) for row in values]
    natural_hz, damping = np.array([fit.natural_hz for fit in fits]), np.array([fit.damping for fit in fits])
    residue = np.array([fit.residues[0] for fit in fits])
    scale = float(np.median(np.abs(values).max(axis=1)))
    phase = float(np.angle(((residue / poles[1]) ** 2).sum()) / 2)
    misfit_sd = float(np.median([fit.residual.std() for fit in fits]) / scale)
    return Guess(lines, natural_hz, damping, (residue * np.exp(-1j * phase)).real / scale, misfit_sd, scale, phase)


def limits(found: Guess, components: int, settings: Settings) -> tuple[Hyperparameters, Hyperparameters]:
    """The lowest and highest hyperparameters. Residues keep the sign that the data shows."""
    ranges = _ranges_from_data(found)
    for name, (low, high) in settings.bounds.items():
        ranges[name] = (low / _unit(name, found), high / _unit(name, found))
    shortest_hz = (found.lines[-1] - found.lines[0]) / _MOST_LENGTHS_IF_ASKED
    if "length_scale_hz" in settings.bounds and ranges["length_scale_hz"][0] < shortest_hz:
        raise InputError(
            f"length_scale_hz must be at least {shortest_hz:.3g}, a {_MOST_LENGTHS_IF_ASKED}th of the band; "
            "raise its bound"
        )
    shape = (components, found.natural_hz.shape[1])
    lowest = {name: low for name, (low, _) in ranges.items()}
    highest = {name: high for name, (_, high) in ranges.items()}
    return _for_all_components(lowest, shape), _for_all_components(highest, shape)


def _ranges_from_data(found: Guess) -> dict[str, tuple[Any, Any]]:
    """By the names that `--bound` takes. Each limit is one number, or one for each mode."""
    width_hz = found.lines[-1] - found.lines[0]
    half_width_hz = np.median(found.natural_hz * found.damping, axis=0)
    lowest_hz = np.maximum(found.natural_hz.min(axis=0) - _FREQUENCY_ROOM * half_width_hz, found.lines[0] / 2)
    most_damping = np.minimum(found.damping.max(axis=0) * _DAMPING_ROOM_UP, _MOST_DAMPING)
    largest = _RESIDUE_ROOM * np.abs(found.residue).max(axis=0)
    # The GP need follow nothing finer than half of a peak's half-width, or two lines.
    finest_hz = max(half_width_hz.min() / 2, 2 * width_hz / found.lines.size, width_hz / _MOST_LENGTHS)
    return {
        "natural_frequency_hz": (lowest_hz, found.natural_hz.max(axis=0) + _FREQUENCY_ROOM * half_width_hz),
        "damping_ratio": (found.damping.min(axis=0) / _DAMPING_ROOM_DOWN, most_damping),
        "residue": (-largest * (found.residue.min(axis=0) < 0), largest * (found.residue.max(axis=0) > 0)),
        "signal_sd": _SIGNAL_SD_RANGE,
        "length_scale_hz": (min(finest_hz, width_hz / _FEWEST_LENGTHS), width_hz),
        "noise_sd": _NOISE_SD_RANGE,
    }


def start(
    found: Guess, labels: np.ndarray, settings: Settings, rng: np.random.Generator | None = None
) -> Hyperparameters:
    """Each component starts from the typical fit of its FRFs (`labels`, shape (N, K)), and with `rng` nearby."""
    natural_hz, damping, residue = (
        np.array([np.median(each[chosen > 0], axis=0) for chosen in labels.T])
        for each in (found.natural_hz, found.damping, found.residue)
    )
    half_width_hz = float(np.median(natural_hz * damping))
    if rng is not None:
        natural_hz = natural_hz * np.exp(damping * rng.normal(0, _RESTART_FREQUENCY_SD, damping.shape))
        damping = damping * rng.lognormal(0, _RESTART_DAMPING_SD, damping.shape)
    values = {
        "natural_frequency_hz": natural_hz,
        "damping_ratio": damping,
        "residue": residue,
        "signal_sd": _START_SD,
        "length_scale_hz": 2 * half_width_hz,
        "noise_sd": float(np.hypot(found.misfit_sd, settings.noise or _START_SD)),
    }
    for name, given in settings.starts.items():
        values[name] = _in_shape(name, np.array(given) / _unit(name, found), damping.shape)
    return _for_all_components(values, damping.shape)


def _in_shape(name: str, given: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """What `--start` gives for one parameter: one value for all, or one for each of the (K, M) that it has."""
    own_shape = shape if name in _OF_EACH_MODE else shape[:1] if name in _OF_EACH_COMPONENT else (1,)
    wanted = math.prod(own_shape)
    if given.size not in (1, wanted):
        raise InputError(f"--start {name} takes one value or {wanted}, component by component; found {given.size}")
    return given if given.size == 1 else given.reshape(own_shape)


def _unit(name: str, found: Guess) -> float:
    """Users give sizes in the FRF's own units, and the fit works in units of its peak."""
    return found.scale if name in ("residue", "signal_sd", "noise_sd") else 1.0


def _for_all_components(values: dict[str, Any], shape: tuple[int, ...]) -> Hyperparameters:
    natural_hz, damping, residue = (np.full(shape, values[name], dtype=float) for name in _OF_EACH_MODE)
    signal_sd, length_hz = (np.full(shape[0], values[name], dtype=float) for name in _OF_EACH_COMPONENT)
    return Hyperparameters(natural_hz, damping, residue, signal_sd, length_hz, np.asarray(values["noise_sd"]).item())


def quantile_labels(found: Guess, components: int) -> np.ndarray:
    """FRFs in order of peak frequency, cut into K equal groups. With fewer FRFs than components, some serve twice."""
    order = found.natural_hz[:, 0].argsort()
    labels = np.zeros((order.size, components))
    for k in range(components):
        first = k * order.size // components
        labels[order[first : max(first + 1, (k + 1) * order.size // components)], k] = 1
    return labels


def random_labels(found: Guess, components: int, rng: np.random.Generator) -> np.ndarray:
    """One FRF for each component, each likelier the further its peak lies from those already drawn (k-means++)."""
    peaks_hz = found.natural_hz[:, 0]
    labels, distance = np.zeros((peaks_hz.size, components)), np.full(peaks_hz.size, np.ptp(peaks_hz) ** 2)
    for k in range(components):
        chosen = rng.choice(peaks_hz.size, p=(distance + 1e-12) / (distance + 1e-12).sum())
        labels[chosen, k] = 1
        distance = np.minimum(distance, (peaks_hz - peaks_hz[chosen]) ** 2)
    return labels
