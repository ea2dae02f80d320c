"""A fleet in changing weather, from the modal formula plus noise that matches the coherence."""

from dataclasses import dataclass

import numpy as np

from fleetform import Frf
from support.curves import accelerance, noise

LINES = np.arange(380, 900) * 0.1
BANDS = [(47, 56), (72, 84)]
SHAPES = np.array([[0.015, 0.01], [-0.008, 0.012]])


@dataclass
class Blade:
    name: str
    natural_hz: np.ndarray
    damping: np.ndarray
    gain: float
    slope: float

    def measure(self, rng, drop=0.0, damping=1.0, extra=0.0, drive=1.0, temperature_c=None, shapes=SHAPES):
        temperature_c = rng.uniform(-5, 30) if temperature_c is None else temperature_c
        warmer = temperature_c - 15
        factor = (1 + self.slope * warmer - 2e-6 * warmer**2 + 3e-4 * rng.normal() + 1e-4 * rng.normal(size=2)) * (
            1 - np.array(drop)
        )
        natural_hz, zeta = self.natural_hz * factor, self.damping * damping * rng.lognormal(0, 0.02)
        values = self.gain * np.array(
            [accelerance(LINES, *zip(natural_hz, zeta, row, strict=True), (54.5, 0.006, extra)) for row in shapes]
        )
        variance = (0.012 / drive) ** 2
        white = noise(rng, (2, LINES.size + 2))  # neighbours correlate as under a Hann window, in sum
        values = values + np.sqrt(variance) * (0.2578 * white[:, :-2] + 0.8787 * white[:, 1:-1] + 0.2578 * white[:, 2:])
        coherence = 1 / (1 + 38 * variance / np.abs(values) ** 2)
        return Frf(
            LINES,
            values,
            coherence,
            channels=("tip", "mid"),
            averages=20,
            member=self.name,
            temperature_c=temperature_c,
        )


def build(count, rng, prefix="b", batches=(1.0,), scatter=0.006):
    return [
        Blade(
            f"{prefix}{n}",
            np.array([51.3, 78.0])
            * batches[n % len(batches)]
            * (1 + scatter * (rng.normal() + 0.3 * rng.normal(size=2))),
            0.008 * rng.lognormal(0, 0.1, 2),
            rng.lognormal(0, 0.08),
            -4e-4 * rng.normal(1, 0.1),
        )
        for n in range(count)
    ]


def measure(blades, each, rng, **options):
    return [blade.measure(rng, **options) for blade in blades for _ in range(each)]
