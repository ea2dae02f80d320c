"""FRFs from textbook formulae, written without any of the product's maths."""

import numpy as np

from fleetform import Frf

LINES = np.arange(492, 574) * 800 / 8192
BLADES = [(50.6, 0.0075, 0.016), (51.0, 0.008, 0.0145), (51.9, 0.0078, 0.013), (52.4, 0.0076, 0.0155)]


def accelerance(frequency_hz, *modes):
    omega = 2 * np.pi * frequency_hz
    return sum(
        -(omega**2) * residue / ((2 * np.pi * hz) ** 2 - omega**2 + 2j * zeta * omega * 2 * np.pi * hz)
        for hz, zeta, residue in modes
    )


def noise(rng, shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def blade_frf(number, rng=None, drop=0.0, level=0.03, gain=1.0):
    hz, zeta, residue = BLADES[number]
    values = accelerance(LINES, (hz * (1 - drop), zeta, residue))
    if rng is not None:
        values = values + level * np.abs(values).max() * noise(rng, LINES.size)
    return Frf(LINES, gain * values, member=f"blade-{number}")


def blade_frfs(each, seed=0, **options):
    rng = np.random.default_rng(seed)
    return [blade_frf(number, rng, **options) for number in range(len(BLADES)) for _ in range(each)]
