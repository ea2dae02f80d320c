"""Time records of a structure in the wind, with known modes."""

from typing import NamedTuple

import numpy as np

from fleetform._signals.cross_spectra import SpectrumEstimator

RATE_HZ = 64


class Mode(NamedTuple):
    natural_hz: float
    damping: float
    shape: tuple[float, ...]


BLADE = (Mode(2.5, 0.015, (0.3, 0.6, 1.0)), Mode(7.4, 0.01, (0.8, 0.5, -1.0)), Mode(14.3, 0.008, (1.0, -0.8, 0.5)))
BANDS = ((2.15, 2.85), (6.6, 8.2), (13.0, 15.6))


def blown(rng, modes=BLADE, seconds=600, level=1.0, slope=-0.8):
    """Accelerations of shape (samples, channels). Each mode has a force of its own, whose amplitude goes as f^slope."""
    count = RATE_HZ * seconds
    hz = np.fft.rfftfreq(count, 1 / RATE_HZ)[1:]
    samples = 0.1 * rng.standard_normal((count, len(modes[0].shape)))
    for natural_hz, damping, shape in modes:
        ratio = hz / natural_hz
        spectrum = np.fft.rfft(rng.standard_normal(count))
        spectrum[1:] *= level * ratio**slope * ratio**2 / (1 - ratio**2 + 2j * damping * ratio)
        samples += np.outer(np.fft.irfft(spectrum, count), shape)
    return samples


def with_tone(rng, samples, hz, size=1.0, wander=0.002):
    """A harmonic in all channels, `size` times the record's deviation, whose frequency changes every 20 s."""
    knots = np.arange(0, len(samples), 20 * RATE_HZ)
    drift = np.interp(np.arange(len(samples)), knots, rng.normal(0, wander, knots.size))
    phase = 2 * np.pi * (rng.uniform() + np.cumsum(hz * (1 + drift)) / RATE_HZ)
    return samples + size * samples.std() * np.sin(phase)[:, None]


def spectrum_of(samples):
    """With the block that `fleetform modes` would mostly choose."""
    estimator = SpectrumEstimator([f"acc{n}" for n in range(samples.shape[1])], RATE_HZ, block=len(samples) // 5)
    estimator.feed(samples)
    return estimator.result()
