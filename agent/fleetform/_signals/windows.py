"""Periodic cosine-sum windows, the names of a hammer test's, and what windows do to the noise of an average."""

import re
from functools import cache

import numpy as np

from fleetform._errors import InputError

_COSINE_TERMS = {
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "flattop": (0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368),
    "rectangular": (1.0,),
}
WINDOWS = tuple(_COSINE_TERMS)
_SAMPLES_FOR_SUMS = 64  # the mean of w⁴ is exact once there are more than 16, its highest harmonic under flattop
HAMMER = "hammer"
_EXPONENTIAL = re.compile(rf"{HAMMER} exp\(-(\d{{1,9}}(?:\.\d+)?(?:e[+-]0\d)?)t\)")


def window(name: str, size: int) -> np.ndarray:
    """w[n] = Σ (−1)^k a_k cos(2πkn / size)."""
    if name not in _COSINE_TERMS:
        raise InputError(f"unknown window {name!r}; choose one of {', '.join(WINDOWS)}")
    angle = 2 * np.pi * np.arange(size) / size
    return np.asarray(sum((-1) ** k * a * np.cos(k * angle) for k, a in enumerate(_COSINE_TERMS[name])))


def line_weights(name: str) -> np.ndarray:
    """The window as a convolution of an unwindowed spectrum: the weights of a line's neighbours, with its own between.

    Each cosine of the window moves half of the spectrum k lines up, and half of it k lines down.
    """
    centre, *others = _COSINE_TERMS[name]
    side = [(-1) ** k * a / 2 for k, a in enumerate(others, 1)]
    return np.array([*reversed(side), centre, *side])


def block_correlation(weights: np.ndarray, step: int) -> np.ndarray:
    """Correlation between the power spectra of blocks that lie k = 1, 2, ... steps apart (Welch, 1967).

    ρ_k = (Σ_n w[n] w[n + k step] / Σ_n w[n]²)²
    """
    shared = [weights[shift:] @ weights[:-shift] for shift in range(step, weights.size, step)]
    return np.asarray((np.array(shared) / (weights @ weights)) ** 2)


@cache
def lines_per_independent_error(name: str) -> float:
    """How many neighbouring lines share one error of H1: N Σ w⁴ / (Σ w²)², for a window of N samples.

    That is the summed correlation of one line's error with every line's. It is 1.94 under Hann, which is assumed if no
    window is named.
    """
    weights = window(name if name in WINDOWS else "hann", _SAMPLES_FOR_SUMS)
    return float(weights.size * (weights**4).sum() / (weights**2).sum() ** 2)


def hammer_window(decay_per_s: float) -> str:
    """The name carries the exponential's decay through every table and message: "hammer exp(-1.439t)", t in s."""
    return f"{HAMMER} exp(-{decay_per_s:g}t)" if decay_per_s else HAMMER


def decay_per_s(name: str) -> float:
    """The σ of the exponential in a window's name, or 0."""
    return float(match[1]) if (match := _EXPONENTIAL.fullmatch(name)) else 0.0


def family(name: str) -> str:
    """The name without a decay. A modal fit allows for that, so it does not set FRFs apart."""
    return HAMMER if _EXPONENTIAL.fullmatch(name) else name
