"""Fitting resonances to one power spectrum, by Whittle's likelihood.

    P(f) = (f / f_c)^s Σ_m A_m D_m(f) + N,      D_m = 4ζ_m² / ((1 − r²)² + 4ζ_m² r²),      r = f_m / f

D is a mode's |accelerance|², scaled to a peak of 1. The wind's level A and slope s, and the floor N, are free in each
record. A line scatters about P in proportion to P, so the fit minimises Σ (observed / P + log P), not squares.
"""

from typing import NamedTuple

import numpy as np

MOST_DAMPING = 0.25  # a broader hump can't be told from the wind's own spectrum
_NARROWEST_LINES = 0.2  # a half-width below this can't be told from none
_BLURRED_BELOW_LINES = 8.0  # the window widens a broader peak by under 1%
_SLOPE_SD, _LOG_FLOOR_SD, _LOG_PEAK_SD = 6.0, 3.0, 10.0  # weak priors, which only keep a hopeless fit finite
_FREE = 1e-6  # the precision of a prior that says nothing
_RIDGE = 1e-9  # of the lines' weight: keeps the information invertible when two peaks meet
_MOST_STEPS, _MOST_HALVINGS = 30, 8  # a fit takes a few steps; these end one that has no peak to find
_NEWTON_STEPS = 6  # for the one slope of a power law
_CONVERGED = 0.01  # the step's squared length, in standard deviations

# The Hann window's power kernel, sampled finely enough for the narrowest peak.
_OFFSETS = np.arange(-5, 6) * 0.3
_KERNEL = (np.sinc(_OFFSETS) / (1 - _OFFSETS**2)) ** 2
_KERNEL /= _KERNEL.sum()


class Lines(NamedTuple):
    """One power spectrum in a band."""

    frequency_hz: np.ndarray  # (n,)
    power: np.ndarray  # (n,)
    averages: float  # a line scatters about the model P with the variance P² / averages
    looks: float  # a line's weight in a sum over many: less than `averages`, since neighbours share their errors

    @property
    def spacing_hz(self) -> float:
        return float(self.frequency_hz[1] - self.frequency_hz[0])


class Parameters(NamedTuple):
    """The parts of a vector that has one entry for each parameter of K resonances, or of a matrix with such rows."""

    log_hz: np.ndarray  # (K, ...)
    log_damping: np.ndarray  # (K, ...)
    log_height: np.ndarray  # (K, ...): A
    slope: np.ndarray  # (1, ...): s
    log_floor: np.ndarray  # (1, ...): N

    @classmethod
    def of(cls, vector: np.ndarray) -> "Parameters":
        """Views, which write through to the vector."""
        k = (len(vector) - 2) // 3
        return cls(vector[:k], vector[k : 2 * k], vector[2 * k : 3 * k], vector[-2:-1], vector[-1:])

    def joined(self) -> np.ndarray:
        return np.concatenate(self)


class Peaks(NamedTuple):
    """A fit of K resonances."""

    parameters: np.ndarray  # (3K + 2,), as `Parameters` names them
    covariance: np.ndarray
    resonances: np.ndarray  # (K, n): each one's part of the model
    model: np.ndarray  # (n,)
    misfit: float  # the negative log likelihood of the lines that were used

    @property
    def natural_hz(self) -> np.ndarray:
        return np.asarray(np.exp(Parameters.of(self.parameters).log_hz))

    @property
    def damping(self) -> np.ndarray:
        return np.asarray(np.exp(Parameters.of(self.parameters).log_damping))

    @property
    def log_variances(self) -> np.ndarray:
        """The variances of log f and of log ζ, as steady noise would cause them: shape (2, K)."""
        variances = Parameters.of(self.covariance.diagonal())
        return np.array([variances.log_hz, variances.log_damping])


def first_guess(lines: Lines, smooth: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Parameters for these poles, with heights from a `smooth` version of the spectrum, and a floor well below it."""
    heights, floor = np.interp(natural_hz, lines.frequency_hz, smooth), smooth.min(keepdims=True) / 3
    return Parameters(np.log(natural_hz), np.log(damping), np.log(heights), np.zeros(1), np.log(floor)).joined()


def _derivatives(lines: Lines, at: Parameters, blurred: bool) -> Parameters:
    """Of the model P by each parameter, over the n lines. That by log A_m is the resonance itself, and likewise N.

    ∂D/∂log f_m = D² r² ((1 − r²) / ζ² − 2),      ∂D/∂log ζ_m = 2 D (1 − D r²)

    A `blurred` model is averaged over the window's kernel, which is its last axis until then.
    """
    natural_hz, damping, height = np.exp([at.log_hz, at.log_damping, at.log_height])[..., None, None]
    hz = lines.frequency_hz[:, None]
    r_squared = (natural_hz / (np.abs(hz + _OFFSETS * lines.spacing_hz) if blurred else hz)) ** 2
    loss = 4 * damping**2
    shape = loss / ((1 - r_squared) ** 2 + loss * r_squared)
    by_frequency = shape**2 * r_squared * (4 * (1 - r_squared) / loss - 2)
    by_damping = 2 * shape * (1 - shape * r_squared)

    tilt = np.log(lines.frequency_hz / lines.frequency_hz[hz.size // 2])
    parts = np.array([by_frequency, by_damping, shape]) * height
    by_frequency, by_damping, resonances = (parts @ _KERNEL if blurred else parts[..., 0]) * np.exp(at.slope * tilt)
    by_slope, floor = resonances.sum(axis=0, keepdims=True) * tilt, np.full((1, hz.size), np.exp(at.log_floor))
    return Parameters(by_frequency, by_damping, resonances, by_slope, floor)


def _within_limits(lines: Lines, vector: np.ndarray) -> np.ndarray:
    """Each peak inside the band, and neither too narrow nor too broad to be told."""
    given = Parameters.of(vector)
    log_hz = given.log_hz.clip(*np.log(lines.frequency_hz[[0, -1]]))
    log_damping = given.log_damping.clip(np.log(_NARROWEST_LINES * lines.spacing_hz) - log_hz, np.log(MOST_DAMPING))
    return given._replace(log_hz=log_hz, log_damping=log_damping).joined()


class _Attempt(NamedTuple):
    fit: Peaks
    gradient: np.ndarray  # of the log posterior
    cost: float  # the negative log posterior


def fit_peaks(lines: Lines, used: np.ndarray, start: np.ndarray) -> Peaks:
    """Fisher scoring on the `used` lines (n,). With a line's weight w = `looks`, and J = ∂ log P / ∂ parameters,

    gradient = Σ w J (observed / P − 1),      information = Σ w J Jᵀ,      covariance = information⁻¹

    The weak priors add a little to the gradient and to the information.
    """
    weight, first = lines.looks * used, Parameters.of(_within_limits(lines, start))
    blurred = np.exp(first.log_hz + first.log_damping).min() < _BLURRED_BELOW_LINES * lines.spacing_hz
    prior_centre = first._replace(slope=np.zeros(1)).joined()
    each_peak, once = np.ones(first.log_hz.size), np.ones(1)
    prior_precision = Parameters(
        _FREE * each_peak, _FREE * each_peak, each_peak / _LOG_PEAK_SD**2, once / _SLOPE_SD**2, once / _LOG_FLOOR_SD**2
    ).joined()
    prior_information = np.diag(prior_precision + _RIDGE * weight.sum())

    def attempt(vector: np.ndarray) -> _Attempt:
        derivatives = _derivatives(lines, Parameters.of(vector), blurred)
        resonances = derivatives.log_height
        model = resonances.sum(axis=0) + derivatives.log_floor[0]
        ratio, jacobian, from_prior = lines.power / model, derivatives.joined() / model, vector - prior_centre
        covariance = np.linalg.inv((jacobian * weight) @ jacobian.T + prior_information)
        misfit = float(weight @ (ratio + np.log(model)))
        return _Attempt(
            fit=Peaks(vector, covariance, resonances, model, misfit),
            gradient=jacobian @ (weight * (ratio - 1)) - prior_precision * from_prior,
            cost=misfit + prior_precision @ from_prior**2 / 2,
        )

    def downhill_from(now: _Attempt, step: np.ndarray) -> _Attempt | None:
        """After this step, or after the first half, quarter and so on of it that lowers the cost."""
        # The linearisation holds for about a half-width, and for a factor of e in damping or height.
        longest = Parameters(now.fit.damping, each_peak, each_peak, _SLOPE_SD * once, _LOG_FLOOR_SD * once).joined()
        step = step / max(np.abs(step / longest).max(), 1.0)
        for halvings in range(_MOST_HALVINGS):
            trial = attempt(_within_limits(lines, now.fit.parameters + step / 2**halvings))
            if trial.cost < now.cost:
                return trial
        return None

    now = attempt(first.joined())
    for _ in range(_MOST_STEPS):
        step = now.fit.covariance @ now.gradient
        if step @ now.gradient < _CONVERGED or (better := downhill_from(now, step)) is None:
            break
        gained, now = now.cost - better.cost, better
        if gained < _CONVERGED / 10:  # it is creeping along a limit
            break
    return now.fit


def misfit_without_peaks(lines: Lines, used: np.ndarray) -> float:
    """Of the best power law, with which a fit's `misfit` is to be compared.

    Its slope s minimises log mean(power e^(−s tilt)), which is convex, so Newton's method finds it.
    """
    hz, power = lines.frequency_hz[used], lines.power[used]
    tilt = np.log(hz) - np.log(hz).mean()
    slope, longest_step = 0.0, 2 / np.ptp(tilt)
    for _ in range(_NEWTON_STEPS):
        share = power * np.exp(-slope * tilt)
        share /= share.sum()
        gradient = share @ tilt
        curvature = max(share @ tilt**2 - gradient**2, tilt.var() / 2)  # a sharp peak would make it nearly 0
        slope += float(np.clip(gradient / curvature, -longest_step, longest_step))
    return float(lines.looks * hz.size * (1 + np.log(np.mean(power * np.exp(-slope * tilt)))))
