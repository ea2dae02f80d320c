"""The modal model of a band, and its least-squares fit.

    H_s(f) = Σ_m A_sm g(f; f_m, ζ_m) + c_s + d_s f,      g = −f² / (f_m² − f² + 2i ζ_m f f_m)

The poles (f_m, ζ_m) are shared by the sensors s. The residues A, and the straight line that stands for the modes
outside the band, are complex, so the fit takes any sign and phase convention.

Under an exponential window exp(−σt), an FRF holds H at the complex frequencies f − iσ/2π. Every function here takes
those, from `windowed_lines`, and then gives the poles and residues of the structure, free of the window's damping.
"""

from typing import NamedTuple

import numpy as np

SAME_DECAY = 0.01  # windows whose decays differ by less than this fraction count as one
_LINE_TERMS = 2  # c and d, which follow the residues among the linear terms
_MOST_DAMPING = 0.5  # beyond this a mode has no peak, and the straight line would fit it as well
_NARROWEST = 3  # how many times narrower than a line, or than it began, a peak may get
_NARROWEST_UNDER_DECAY = 50  # an exponential window spreads a peak over several lines, by a known amount
_RIDGE = 1e-12  # relative; keeps a matrix invertible when two poles meet, or a residue is zero

# Gauss-Newton. A step's size is counted in half-widths of the peak for log f, and as it is for log ζ.
_MOST_STEPS = 40  # a fit takes a few; this ends one that has no mode to find
_MOST_HALVINGS = 6  # of a step that does not lower the misfit
_NEGLIGIBLE_STEP = 1e-4  # is not worth a fit
_LAST_STEP = 1e-2  # the one after it would be tens of times smaller, far below any noise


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
        return self.terms[:, :-_LINE_TERMS]

    @property
    def curves(self) -> np.ndarray:
        return self.basis[:-_LINE_TERMS]


def basis_of(frequency_hz: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """What the linear terms multiply: each mode's curve, a constant and a ramp. Shape (M + 2, n)."""
    ramp = (frequency_hz - frequency_hz[frequency_hz.size // 2]) / (frequency_hz[-1] - frequency_hz[0])
    basis = np.empty((natural_hz.size + _LINE_TERMS, ramp.size), dtype=complex)
    basis[:-_LINE_TERMS] = mode_curves(frequency_hz, natural_hz, damping)
    basis[-2], basis[-1] = 1, ramp
    return basis


def _linear_fit(
    frequency_hz: np.ndarray, values: np.ndarray, weights: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray
) -> ModalFit:
    """Weighted least squares with the poles held: terms = (B̄ w Bᵀ)⁻¹ B̄ w H for each sensor, with the basis B."""
    basis = basis_of(frequency_hz, natural_hz, damping)
    weighted = basis.conj() * weights[:, None]
    gram = weighted @ basis.T
    diagonals = np.einsum("sii->si", gram)  # a view
    diagonals *= 1 + _RIDGE
    solver = np.linalg.inv(gram) @ weighted
    terms = (solver @ values[..., None])[..., 0]
    residual = values - terms @ basis
    misfit = float(np.vdot(residual, weights * residual).real)
    return ModalFit(natural_hz, damping, basis, solver, terms, residual, misfit)


class Linearisation(NamedTuple):
    """About a fit, in the poles θ: the M values of log f, and then those of log ζ. Both have the shape (S, 2M, n)."""

    derivative: np.ndarray  # D = ∂H/∂θ, with the linear terms held
    pole_response: np.ndarray  # T: a change δH of the data moves the best poles by Re Σ_s T_s δH_s


def linearise(frequency_hz: np.ndarray, weights: np.ndarray, fit: ModalFit) -> Linearisation:
    """T = (Re Σ_s J̄ w Jᵀ)⁻¹ J̄ w, where J is the part of D that the linear terms can't follow (variable projection)."""
    slopes = np.concatenate(mode_slopes(frequency_hz, fit.natural_hz, fit.damping, fit.curves))
    derivative = np.concatenate([fit.residues, fit.residues], axis=1)[..., None] * slopes
    projected = derivative - (derivative @ fit.solver.mT) @ fit.basis
    weighted = projected.conj() * weights[:, None]
    curvature = (weighted @ projected.mT).real.sum(axis=0)
    diagonal = np.einsum("ii->i", curvature)  # a view
    diagonal += _RIDGE * curvature.trace() + 1e-30  # the latter for data that is all zeros
    return Linearisation(derivative, np.linalg.inv(curvature) @ weighted)


def refine(
    frequency_hz: np.ndarray, values: np.ndarray, weights: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray
) -> ModalFit:
    """Gauss-Newton from the given poles, which stay in the band. `values` and `weights` have the shape (S, n)."""
    low_hz, high_hz = frequency_hz.real[[0, -1]]
    spacing_hz = (high_hz - low_hz) / (frequency_hz.size - 1)
    # A peak much narrower than a line fits about equally well at any width, so noise would decide its damping.
    narrowest = _NARROWEST_UNDER_DECAY if np.iscomplexobj(frequency_hz) else _NARROWEST
    least_damping = np.minimum(damping, spacing_hz / natural_hz) / narrowest

    def downhill_from(fit: ModalFit, step: np.ndarray) -> ModalFit | None:
        """The fit after this step, or after the first half, quarter and so on of it that lowers the misfit."""
        for halvings in range(_MOST_HALVINGS):
            frequency_ratio, damping_ratio = np.exp(step / 2**halvings)
            moved_hz = np.clip(fit.natural_hz * frequency_ratio, low_hz, high_hz)
            moved_damping = np.clip(fit.damping * damping_ratio, least_damping, _MOST_DAMPING)
            trial = _linear_fit(frequency_hz, values, weights, moved_hz, moved_damping)
            if trial.misfit < fit.misfit:
                return trial
        return None

    fit = _linear_fit(frequency_hz, values, weights, natural_hz, damping)
    for _ in range(_MOST_STEPS):
        step = _gauss_newton_step(frequency_hz, weights, fit)
        size = _step_size(step, half_width=np.maximum(fit.damping, spacing_hz / fit.natural_hz))
        if size < _NEGLIGIBLE_STEP:
            break
        better = downhill_from(fit, step / max(size, 1.0))  # the linearisation holds for about a half-width
        if better is None:
            break
        fit = better
        if size < _LAST_STEP:
            break
    return fit


def _gauss_newton_step(frequency_hz: np.ndarray, weights: np.ndarray, fit: ModalFit) -> np.ndarray:
    """δθ = Re Σ_s T_s residual_s, of shape (2, M): in log f, and in log ζ."""
    response = linearise(frequency_hz, weights, fit).pole_response
    return np.asarray((response @ fit.residual[..., None]).real.sum(axis=0).reshape(2, -1))


def _step_size(step: np.ndarray, half_width: np.ndarray) -> float:
    in_frequency, in_damping = np.abs(step)
    return float(max((in_frequency / half_width).max(), in_damping.max()))
