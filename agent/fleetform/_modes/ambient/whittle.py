"""Fitting resonances to one power spectrum, by Whittle's likelihood.

    P(f) = (f / f_c)^s Σ_m A_m D_m(f) + N,      D_m = 4ζ_m² / ((1 − r²)² + 4ζ_m² r²),      r = f_m / f

D is a mode's |accelerance|², scaled to a peak of 1. The wind's level A and slope s, and the floor N, are free in each
record. A line scatters about P in proportion to P, so the fit minimises Σ (observed / P + log P), not squares.
"""

from typing import NamedTuple

import numpy as np

MOST_DAMPING = 0.25
_NARROWEST_LINES = 0.2  # a half-width below this can't be told from none
_BLURRED_BELOW_LINES = 8.0  # the window widens a broader peak by under 1%
_SLOPE_SD, _LOG_FLOOR_SD, _LOG_PEAK_SD = 6.0, 3.0, 10.0  # weak priors, which only keep a hopeless fit finite
_MOST_STEPS, _MOST_HALVINGS = 30, 8
_CONVERGED = 0.01  # the step's squared length, in standard deviations

# The Hann window's power kernel, sampled finely enough for the narrowest peak.
_OFFSETS = np.arange(-5, 6) * 0.3
_KERNEL = (np.sinc(_OFFSETS) / (1 - _OFFSETS**2)) ** 2
_KERNEL /= _KERNEL.sum()


class Lines(NamedTuple):
    """One power spectrum in a band."""

    frequency_hz: np.ndarray  # (n,)
    power: np.ndarray  # (n,)
    averages: float
    looks: float

    @property
    def spacing_hz(self) -> float:
        return float(self.frequency_hz[1] - self.frequency_hz[0])


class Peaks(NamedTuple):
    """A fit of K resonances. Its parameters are K each of log f, log ζ and log A, and then s and log N."""

    parameters: np.ndarray  # (3K + 2,)
    covariance: np.ndarray
    resonances: np.ndarray  # (K, n): each one's part of the model
    model: np.ndarray  # (n,)
    misfit: float  # the negative log likelihood of the lines that were used

    @property
    def natural_hz(self) -> np.ndarray:
        return np.asarray(np.exp(_by_mode(self.parameters)[0]))

    @property
    def damping(self) -> np.ndarray:
        return np.asarray(np.exp(_by_mode(self.parameters)[1]))

    @property
    def log_variances(self) -> np.ndarray:
        """Of log f and log ζ: shape (2, K)."""
        return _by_mode(self.covariance.diagonal())[:2]


def _by_mode(parameters: np.ndarray) -> np.ndarray:
    return parameters[:-2].reshape(3, -1)


def first_guess(lines: Lines, smooth: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Parameters for these poles, with heights and a floor from a `smooth` version of the spectrum."""
    heights = np.interp(natural_hz, lines.frequency_hz, smooth)
    return np.concatenate([np.log(natural_hz), np.log(damping), np.log(heights), [0.0, np.log(smooth.min() / 3)]])


def _evaluate(lines: Lines, parameters: np.ndarray, blurred: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each resonance (K, n), and the model's derivative by each parameter (3K + 2, n)."""
    natural_hz, damping, height = np.exp(_by_mode(parameters))[..., None, None]
    hz = lines.frequency_hz[:, None]
    tilt = np.log(lines.frequency_hz / lines.frequency_hz[hz.size // 2])
    r2 = (natural_hz / (np.abs(hz + _OFFSETS * lines.spacing_hz) if blurred else hz)) ** 2
    loss = 4 * damping**2
    shape = loss / ((1 - r2) ** 2 + loss * r2)
    by_frequency, by_damping = shape**2 * r2 * (4 * (1 - r2) / loss - 2), 2 * shape * (1 - shape * r2)
    parts = np.array([by_frequency, by_damping, shape]) * height
    parts = (parts @ _KERNEL if blurred else parts[..., 0]) * np.exp(parameters[-2] * tilt)
    floor = np.full(hz.size, np.exp(parameters[-1]))
    return parts[2], np.vstack([*parts, parts[2].sum(axis=0) * tilt, floor])


def _within_limits(lines: Lines, parameters: np.ndarray) -> np.ndarray:
    log_hz, log_damping, _ = _by_mode(parameters)
    log_hz.clip(*np.log(lines.frequency_hz[[0, -1]]), out=log_hz)
    log_damping.clip(np.log(_NARROWEST_LINES * lines.spacing_hz) - log_hz, np.log(MOST_DAMPING), out=log_damping)
    return parameters


def fit_peaks(lines: Lines, used: np.ndarray, start: np.ndarray) -> Peaks:
    """Fisher scoring on the `used` lines. The covariance is the inverse of the information."""
    modes, weight = (start.size - 2) // 3, lines.looks * used
    start = _within_limits(lines, start.copy())
    blurred = np.exp(_by_mode(start)[:2].sum(axis=0)).min() < _BLURRED_BELOW_LINES * lines.spacing_hz
    centre = np.concatenate([start[:-2], [0.0], start[-1:]])
    precision = np.array([1e-6] * 2 * modes + [_LOG_PEAK_SD**-2] * modes + [_SLOPE_SD**-2, _LOG_FLOOR_SD**-2])

    def attempt(parameters: np.ndarray) -> tuple[Peaks, np.ndarray, float]:
        """The fit there, the next step, and what is minimised."""
        resonances, derivative = _evaluate(lines, parameters, blurred)
        model = resonances.sum(axis=0) + derivative[-1]
        ratio, relative, away = lines.power / model, derivative / model, parameters - centre
        covariance = np.linalg.inv((relative * weight) @ relative.T + np.diag(precision + 1e-9 * weight.sum()))
        slope = relative @ (weight * (ratio - 1)) - precision * away
        misfit = float(weight @ (ratio + np.log(model)))
        return Peaks(parameters, covariance, resonances, model, misfit), slope, misfit + precision @ away**2 / 2

    fit, slope, cost = attempt(start)
    for _ in range(_MOST_STEPS):
        step = fit.covariance @ slope
        if step @ slope < _CONVERGED:
            break
        reach = np.concatenate([fit.damping, np.ones(2 * modes), [_SLOPE_SD, _LOG_FLOOR_SD]])  # of one step
        step /= max(np.abs(step / reach).max(), 1.0)
        for _ in range(_MOST_HALVINGS):
            trial = attempt(_within_limits(lines, fit.parameters + step))
            if trial[2] < cost:
                break
            step /= 2
        else:
            break
        gained, (fit, slope, cost) = cost - trial[2], trial
        if gained < _CONVERGED / 10:
            break
    return fit


def misfit_without_peaks(lines: Lines, used: np.ndarray) -> float:
    """Of the best power law, with which a fit's `misfit` is to be compared."""
    hz, power = lines.frequency_hz[used], lines.power[used]
    tilt = np.log(hz) - np.log(hz).mean()
    slope = 0.0
    for _ in range(6):  # Newton's method on log mean(power e^(−s tilt)), which is convex
        share = power * np.exp(-slope * tilt)
        share /= share.sum()
        mean = share @ tilt
        slope += float(
            np.clip(mean / max(share @ tilt**2 - mean**2, tilt.var() / 2), -2 / np.ptp(tilt), 2 / np.ptp(tilt))
        )
    return float(lines.looks * hz.size * (1 + np.log(np.mean(power * np.exp(-slope * tilt)))))
