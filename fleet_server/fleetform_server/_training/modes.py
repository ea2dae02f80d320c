"""The nominal modes of a band, fitted to a sample of FRFs."""

from collections.abc import Sequence

import numpy as np

from fleetform._errors import InputError
from fleetform._modes import modal
from fleetform._modes.search import best_new_mode, locate
from fleetform._signals.frf import Frf
from fleetform._signals.windows import decay_per_s
from fleetform_server._training.resonances import find_resonances

_MOST_MODES = 12  # in one band, as for `--modes`
_LINES_PER_MODE, _SPARE_LINES = 3, 4  # fewer leave no residual to tell a fit's noise from


def nominal_modes(frfs: Sequence[Frf], lines: np.ndarray, samples: np.ndarray, count: int | None) -> np.ndarray:
    """Typical natural frequencies and damping ratios in one band, shape (2, modes).

    `samples` (FRFs, channels, lines) is that band of `frfs`. Without `count`, there is a mode for each clear peak.
    """
    found = sorted(find_resonances(frfs, lines[0], lines[-1]), key=lambda each: -each.rise)
    if not found:
        raise InputError(
            f"no resonance between {lines[0]:g} and {lines[-1]:g} Hz: most FRFs need a peak there that stands 3.5 dB "
            "above its surroundings and clear of the noise; choose a band around a peak, or leave out --band"
        )
    found = sorted(found[: count or _MOST_MODES])
    natural_hz = np.array([each.frequency_hz for each in found])
    damping = np.array([each.half_width_hz for each in found]) / natural_hz
    windowed = [modal.windowed_lines(lines, decay_per_s(frf.window)) for frf in frfs]
    if _LINES_PER_MODE * (count or len(found)) + _SPARE_LINES > lines.size:
        raise InputError(f"{lines.size} lines from {lines[0]:g} Hz are too few for so many modes; widen the band")
    fits = [fit_modes(*each, natural_hz, damping) for each in zip(windowed, samples, strict=True)]
    typical = int(np.argsort([fit.natural_hz[0] for fit in fits])[len(fits) // 2])
    if count and count > len(found):
        fit = fits[typical]
        while fit.natural_hz.size < count:
            fit = _add_mode(windowed[typical], samples[typical], fit)
        fits = [fit_modes(*each, fit.natural_hz, fit.damping) for each in zip(windowed, samples, strict=True)]
    poles = np.median([(fit.natural_hz, fit.damping) for fit in fits], axis=0)
    return np.asarray(poles[:, poles[0].argsort()])


def fit_modes(lines: np.ndarray, values: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> modal.ModalFit:
    """Fit the nominal modes to one FRF's band, with all channels counting alike."""
    peak = np.abs(values).max(axis=1, keepdims=True)
    start_hz = locate(lines, values / peak, natural_hz, damping)
    return modal.refine(lines, values, np.broadcast_to(peak**-2, values.shape), start_hz, damping)


def _add_mode(lines: np.ndarray, values: np.ndarray, fit: modal.ModalFit) -> modal.ModalFit:
    peak, damping = np.abs(values).max(axis=1, keepdims=True), float(np.median(fit.damping))
    new_hz = best_new_mode(lines, values / peak, (fit.natural_hz, fit.damping), lines, damping)
    natural_hz, dampings = np.append(fit.natural_hz, new_hz), np.append(fit.damping, damping)
    order = natural_hz.argsort()
    return modal.refine(lines, values, np.broadcast_to(peak**-2, values.shape), natural_hz[order], dampings[order])
