"""The modal model of a band, and its least-squares fit.

    H_s(f) = Σ_m A_sm g(f; f_m, ζ_m) + c_s + d_s f,      g = −f² / (f_m² − f² + 2i ζ_m f f_m)

The poles (f_m, ζ_m) are shared by the sensors s. The residues A, and the straight line that stands for the modes
outside the band, are complex, so the fit takes any sign and phase convention.

Under an exponential window exp(−σt), an FRF holds H at the complex frequencies f − iσ/2π. Every function here takes
those, from `windowed_lines`, and then gives the poles and residues of the structure, free of the window's damping.
"""

from typing import NamedTuple

import numpy as np

_MAX_DAMPING = 0.5
_MAX_SHIFT = 1.1  # of all modes together; further, and each could be taken for its neighbour
_MAX_STEPS = 40
_MAX_CANDIDATES = 200
_NARROWEST, _NARROWEST_UNDER_DECAY = 3, 50  # how many times narrower than a line, or than it began, a peak may get


def windowed_lines(frequency_hz: np.ndarray, decay_per_s: float) -> np.ndarray:
    return frequency_hz - 1j * decay_per_s / (2 * np.pi) if decay_per_s else frequency_hz


def mode_curves(frequency_hz: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """g for each mode: shape (..., modes, lines)."""
    ratio = natural_hz[..., None] / frequency_hz
    return np.asarray(1 / (1 - ratio * (ratio + 2j * damping[..., None])))


def mode_slopes(
    frequency_hz: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray, curves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of `curves` by log f_m and by log ζ_m."""
    ratio = natural_hz[..., None] / frequency_hz
    by_damping = 2j * damping[..., None] * ratio * curves**2
    return 2 * (ratio * curves) ** 2 + by_damping, by_damping


class ModalFit(NamedTuple):
    """S sensors, M modes, n lines. The linear terms are the M residues and then the straight line's two."""

    natural_hz: np.ndarray  # (M,)
    damping: np.ndarray  # (M,)
    basis: np.ndarray  # (M + 2, n)
    solver: np.ndarray  # (S, M + 2, n): data to linear terms
    terms: np.ndarray  # (S, M + 2)
    residual: np.ndarray  # (S, n)
    misfit: float

    @property
    def residues(self) -> np.ndarray:
        return self.terms[:, :-2]


def _basis(frequency_hz: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    ramp = (frequency_hz - frequency_hz[frequency_hz.size // 2]) / (frequency_hz[-1] - frequency_hz[0])
    basis = np.empty((natural_hz.size + 2, ramp.size), dtype=complex)
    basis[:-2], basis[-2], basis[-1] = mode_curves(frequency_hz, natural_hz, damping), 1, ramp
    return basis


def _linear_fit(
    frequency_hz: np.ndarray, values: np.ndarray, weights: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray
) -> ModalFit:
    basis = _basis(frequency_hz, natural_hz, damping)
    weighted = basis.conj() * weights[:, None]
    gram = weighted @ basis.T
    gram.reshape(len(gram), -1)[:, :: len(basis) + 1] *= 1 + 1e-12  # two poles may meet
    solver = np.linalg.inv(gram) @ weighted
    terms = (solver @ values[..., None])[..., 0]
    residual = values - terms @ basis
    misfit = float(np.vdot(residual, weights * residual).real)
    return ModalFit(natural_hz, damping, basis, solver, terms, residual, misfit)


def linearise(frequency_hz: np.ndarray, weights: np.ndarray, fit: ModalFit) -> tuple[np.ndarray, np.ndarray]:
    """The model's derivative D by (log f, log ζ), and the T for which a change δH moves them by Re Σ T δH.

    Both have the shape (S, 2M, n). T allows for the linear terms following the poles (variable projection).
    """
    slopes = np.concatenate(mode_slopes(frequency_hz, fit.natural_hz, fit.damping, fit.basis[:-2]))
    derivative = np.concatenate([fit.residues] * 2, axis=1)[..., None] * slopes
    free = derivative - (derivative @ fit.solver.mT) @ fit.basis
    weighted = free.conj() * weights[:, None]
    curvature = (weighted @ free.mT).real.sum(axis=0)
    curvature.flat[:: len(curvature) + 1] += 1e-12 * curvature.trace() + 1e-30
    return derivative, np.linalg.inv(curvature) @ weighted


def refine(
    frequency_hz: np.ndarray, values: np.ndarray, weights: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray
) -> ModalFit:
    """Gauss-Newton from the given poles, which stay in the band. `values` and `weights` have the shape (S, n)."""
    fit = _linear_fit(frequency_hz, values, weights, natural_hz, damping)
    low_hz, high_hz = frequency_hz.real[[0, -1]]
    line_hz = (high_hz - low_hz) / (frequency_hz.size - 1)
    # A peak much narrower than a line fits about equally well at any width, so noise would decide its damping.
    # An exponential window spreads it over several lines, by a known amount.
    narrowest = _NARROWEST_UNDER_DECAY if np.iscomplexobj(frequency_hz) else _NARROWEST
    least_damping = np.minimum(damping, line_hz / natural_hz) / narrowest
    for _ in range(_MAX_STEPS):
        _, response = linearise(frequency_hz, weights, fit)
        step = (response @ fit.residual[..., None]).real.sum(axis=0).reshape(2, -1)
        half_width = np.maximum(fit.damping, line_hz / fit.natural_hz)
        size = max(np.abs(step[0] / half_width).max(), np.abs(step[1]).max())
        if size < 1e-4:
            break
        step /= max(size, 1.0)
        for _ in range(6):
            moved_hz = np.clip(fit.natural_hz * np.exp(step[0]), low_hz, high_hz)
            moved_damping = np.clip(fit.damping * np.exp(step[1]), least_damping, _MAX_DAMPING)
            trial = _linear_fit(frequency_hz, values, weights, moved_hz, moved_damping)
            if trial.misfit < fit.misfit:
                break
            step /= 2
        else:
            break
        fit = trial
        if size < 1e-2:  # the next step would be tens of times smaller, far below any noise
            break
    return fit


def _candidates(low_hz: float, high_hz: float, damping: float) -> np.ndarray:
    """Trial frequencies about half a bandwidth apart."""
    count = min(max(np.log(high_hz / low_hz) / damping, 4), _MAX_CANDIDATES)
    return np.asarray(low_hz * (high_hz / low_hz) ** (np.arange(int(count) + 1) / int(count)))


def best_new_mode(
    frequency_hz: np.ndarray,
    values: np.ndarray,
    others: tuple[np.ndarray, np.ndarray],
    span_hz: np.ndarray,
    damping: float,
) -> float:
    """Where in `span_hz` one more mode explains most of what the `others` leave."""
    trial_hz = _candidates(span_hz[0].real, span_hz[-1].real, damping)
    known, _ = np.linalg.qr(_basis(frequency_hz, *others).T)
    curves = mode_curves(frequency_hz, trial_hz, np.array([damping]))
    curves -= (curves @ known.conj()) @ known.T
    explained = (np.abs(curves.conj() @ values.T) ** 2).sum(axis=1) / (np.vecdot(curves, curves).real + 1e-9)
    best, offset = int(explained.argmax()), 0.0
    if 0 < best < trial_hz.size - 1:
        left, top, right = explained[best - 1 : best + 2]
        offset = (right - left) / (2 * (2 * top - left - right) + 1e-300)  # the vertex of a parabola
    return float(trial_hz[best] * (trial_hz[1] / trial_hz[0]) ** offset)


def locate(frequency_hz: np.ndarray, values: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Where the nominal modes lie in this FRF, roughly: moved all together, and then each between its neighbours."""
    found, (low_hz, high_hz) = natural_hz.copy(), frequency_hz.real[[0, -1]]
    if found.size > 1:
        shifts = _candidates(
            max(low_hz / found[0], 1 / _MAX_SHIFT),
            min(high_hz / found[-1], _MAX_SHIFT),
            damping.min(),
        )
        bases = (np.linalg.qr(_basis(frequency_hz, found * shift, damping).T)[0] for shift in shifts)
        found *= shifts[np.argmax([np.linalg.norm(values @ basis.conj()) for basis in bases])]
    edges = np.concatenate([[low_hz], (found[1:] + found[:-1]) / 2, [high_hz]])
    for mode in range(found.size):
        others = np.arange(found.size) != mode
        span_hz = edges[mode : mode + 2]
        if found.size > 1:  # a wide band may have the flank of a stronger mode at its edge
            span_hz = span_hz.clip(found[mode] / _MAX_SHIFT, found[mode] * _MAX_SHIFT)
        found[mode] = best_new_mode(frequency_hz, values, (found[others], damping[others]), span_hz, damping[mode])
    return found
