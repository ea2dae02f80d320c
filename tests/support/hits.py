"""Hammer tests of a made-up structure, whose FRF is known exactly."""

import numpy as np
from scipy import signal

from fleetform import Recording

RATE_HZ, BLOCK = 256.0, 1024
DAMPED, LASTING = ((21.0, 0.03), (55.0, 0.02)), ((21.0, 0.002), (55.0, 0.01))  # natural frequency and damping ratio
SHORT = np.array([0.3, 1.0, 0.3])


def _poles(modes):
    return [2 * np.pi * hz * (-zeta + 1j * np.sqrt(1 - zeta**2)) / RATE_HZ for hz, zeta in modes]


def respond(force, modes=DAMPED):
    """Each mode's impulse response is a damped sine."""
    return sum(signal.lfilter([1], [1, -np.exp(pole)], force + 0j).imag for pole in _poles(modes))


def true_frf(frequency_hz, modes=DAMPED, decay_per_s=0.0):
    """The sum of those geometric series."""
    delay = np.exp(-(2j * np.pi * frequency_hz + decay_per_s) / RATE_HZ)
    return sum((1 / (1 - np.exp(p) * delay) - 1 / (1 - np.exp(p.conjugate()) * delay)) / 2j for p in _poles(modes))


def struck(hits, length, modes=DAMPED, pulse=SHORT, noise=1e-4, seed=0):
    """Columns of force and response. `hits` gives each pulse's height by its first sample."""
    force = np.zeros(length)
    for first, height in hits.items():
        force[first : first + len(pulse)] += height * pulse
    clean = np.column_stack([force, respond(force, modes)])
    return clean + np.random.default_rng(seed).normal(0, noise, clean.shape)


def spaced(count, every=1500):
    return {200 + n * every: 1 + 0.4 * np.sin(2 * n) for n in range(count)}


def recorded(values, chunk=1000):
    def chunks():
        return (values[first : first + chunk] for first in range(0, len(values), chunk))

    return Recording("test", ("force", "tip"), chunks, rate_hz=RATE_HZ)


def save(values, path):
    rows = np.column_stack([np.arange(len(values)) / RATE_HZ, values])
    np.savetxt(path, rows, fmt="%.9g", delimiter=",", header="time,force,tip", comments="")
    return path
