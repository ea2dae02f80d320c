"""Starting values and bounds, taken from the data unless the user gives them."""

from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._form.paper import Hyperparameters
from fleetform_server._training.modes import fit_modes
from fleetform_server._training.settings import PARAMETERS, Settings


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
    width_hz = found.lines[-1] - found.lines[0]
    half_width_hz = np.median(found.natural_hz * found.damping, axis=0)
    largest = 5 * np.abs(found.residue).max(axis=0)
    shortest_hz = min(max(half_width_hz.min() / 2, width_hz / 60, 2 * width_hz / found.lines.size), width_hz / 4)
    ranges = [
        (found.natural_hz.min(axis=0) - 2 * half_width_hz, found.natural_hz.max(axis=0) + 2 * half_width_hz),
        (found.damping.min(axis=0) / 3, np.minimum(found.damping.max(axis=0) * 10, 0.7)),
        (-largest * (found.residue.min(axis=0) < 0), largest * (found.residue.max(axis=0) > 0)),
        (1e-4, 1.0),
        (shortest_hz, width_hz),
        (1e-4, 2.0),
    ]
    ranges[0] = (np.maximum(ranges[0][0], found.lines[0] / 2), ranges[0][1])
    for n, name in enumerate(PARAMETERS):
        if name in settings.bounds:
            low, high = np.array(settings.bounds[name]) / _unit(name, found)
            ranges[n] = (low, high)
    if settings.bounds.get("length_scale_hz", (np.inf,))[0] < width_hz / 500:
        raise InputError(f"length_scale_hz must be at least {width_hz / 500:.3g}, a 500th of the band; raise its bound")
    shape = (components, found.natural_hz.shape[1])
    return _spread([low for low, _ in ranges], shape), _spread([high for _, high in ranges], shape)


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
        natural_hz = natural_hz * np.exp(damping * rng.normal(0, 0.5, damping.shape))
        damping = damping * rng.lognormal(0, 0.2, damping.shape)
    values = [
        natural_hz,
        damping,
        residue,
        0.02,
        2 * half_width_hz,
        float(np.hypot(found.misfit_sd, settings.noise or 0.02)),
    ]
    for n, name in enumerate(PARAMETERS):
        if name in settings.starts:
            given = np.array(settings.starts[name]) / _unit(name, found)
            wanted = damping.size if n < 3 else len(damping) if n < 5 else 1
            if given.size not in (1, wanted):
                raise InputError(
                    f"--start {name} takes one value or {wanted}, component by component; found {given.size}"
                )
            values[n] = given.reshape(damping.shape) if n < 3 and given.size > 1 else given
    return _spread(values, damping.shape)


def _unit(name: str, found: Guess) -> float:
    return found.scale if name in ("residue", "signal_sd", "noise_sd") else 1.0


def _spread(values: list[object], shape: tuple[int, ...]) -> Hyperparameters:
    natural_hz, damping, residue = (np.full(shape, value, dtype=float) for value in values[:3])
    signal_sd, length_hz = (np.full(shape[0], value, dtype=float) for value in values[3:5])
    return Hyperparameters(natural_hz, damping, residue, signal_sd, length_hz, np.asarray(values[5]).item())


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
