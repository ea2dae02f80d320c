"""How the noise of an FRF's lines becomes the variance of its modal features, to first order.

The noise δH is independent between lines and channels, with the variance v in each real and imaginary part. It moves
the poles θ = (log f, log ζ), and the features z that are linear in the data once the poles are fixed:

    δθ = Re Σ_s T_s δH_s               T is `modal.Linearisation.pole_response`
    δz = F δH − F D δθ                 D is `modal.Linearisation.derivative`, and F is `LinearFeatures`

Shapes are given for S channels, M modes, W waves and n lines.
"""

from typing import NamedTuple

import numpy as np

from fleetform._modes.modal import Linearisation, ModalFit


class LinearFeatures:
    """The map F from a channel's lines to its M residues, and to the W wave coefficients of what the modes leave.

        residues = Q H / unit        Q is the modal fit's `solver`, from data to linear terms
        waves    = A H − O Q H       A is the sines times the weights, and O = A Bᵀ their overlap with the fit's basis B

    As one matrix, F would take megabytes in a wide band, so it is applied step by step.
    """

    def __init__(self, fit: ModalFit, weights: np.ndarray, sines: np.ndarray, residue_unit: np.ndarray) -> None:
        """`weights` has the shape (S, n), `sines` (W, n) and `residue_unit` (S, M)."""
        self._solver, self._weights, self._sines, self._unit = fit.solver, weights, sines, residue_unit
        self._modes = fit.natural_hz.size
        self._overlap = self._project_on_waves(fit.basis)

    def of(self, curves: np.ndarray) -> np.ndarray:
        """F applied to k curves of each channel: (S, k, n) to (S, M + W, k)."""
        terms = self._solver @ curves.mT
        residues = terms[:, : self._modes] / self._unit[..., None]
        waves = self._project_on_waves(curves) - self._overlap @ terms
        return np.concatenate([residues, waves], axis=1)

    def variance_with_poles_held(self, line_variance: np.ndarray) -> np.ndarray:
        """diag(F v Fᴴ), of the real and of the imaginary part alike: shape (S, M + W).

        For the waves that is diag(A v Aᵀ − 2 Re A v Qᴴ Oᴴ + O Q v Qᴴ Oᴴ).
        """
        noisy_solver = self._solver.conj() * line_variance[:, None]
        term_covariance = self._solver @ noisy_solver.mT
        of_residues = term_covariance.diagonal(axis1=1, axis2=2)[:, : self._modes].real / np.abs(self._unit) ** 2

        of_projection = (self._weights**2 * line_variance) @ (self._sines**2).T
        taken_by_modes = 2 * self._project_on_waves(noisy_solver) - self._overlap @ term_covariance
        return np.hstack([of_residues, of_projection - np.vecdot(self._overlap, taken_by_modes).real])

    def _project_on_waves(self, curves: np.ndarray) -> np.ndarray:
        """A applied to curves (S, k, n) or (k, n): shape (S, W, k). The sines are real, which halves the work."""
        weighted = np.multiply(curves.mT, self._weights[..., None], order="C")
        return np.asarray((self._sines @ weighted.view(float)).view(complex))


class Propagated(NamedTuple):
    """The first axis of the linear features holds their real and their imaginary parts."""

    pole_variance: np.ndarray  # (2, M): of log f, and of log ζ
    linear: np.ndarray  # (2, S, M + W): z
    linear_variance: np.ndarray  # (2, S, M + W)


def propagate(
    values: np.ndarray, line_variance: np.ndarray, linearised: Linearisation, features: LinearFeatures
) -> Propagated:
    """For the data H and its noise v, both of shape (S, n). The variance of a log frequency is on Cov θ's diagonal.

    Cov θ = Re Σ_s T_s v_s T_sᴴ
    Var z = F v Fᴴ + (F D) Cov θ (F D)ᵀ − 2 (F D) Cov(θ, F δH),      Cov(F δH, θ) = F v Tᴴ

    The second line holds for the real and for the imaginary part of z, with that part of F D and of F v Tᴴ.
    """
    noisy_response = linearised.pole_response.conj() * line_variance[:, None]
    pole_covariance = (noisy_response @ linearised.pole_response.mT).real.sum(axis=0)

    # F H, F D and F v Tᴴ come from one pass of F, since the calls cost more than the arithmetic.
    applied = features.of(np.concatenate([values[:, None], linearised.derivative, noisy_response], axis=1))
    parts, poles = np.array([applied.real, applied.imag]), len(pole_covariance)
    linear, slope_by_poles, covariance_with_poles = parts[..., 0], parts[..., 1 : 1 + poles], parts[..., 1 + poles :]

    through_poles = np.vecdot(slope_by_poles, slope_by_poles @ pole_covariance - 2 * covariance_with_poles)
    linear_variance = features.variance_with_poles_held(line_variance) + through_poles
    return Propagated(pole_covariance.diagonal().reshape(2, -1), linear, np.maximum(linear_variance, 0))
