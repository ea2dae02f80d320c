"""A simulated blade: the bending modes of a cantilever, driven by a force near its root or by one for each mode.

The numbers are assumptions that fit the paper's description (a fifth bending mode near 51 Hz), not measurements.
"""

import zlib

import numpy as np

_NATURAL_HZ = np.array([0.9, 5.65, 15.8, 31.0, 51.3, 76.6, 107.0, 142.4, 183.0, 228.5, 279.0, 335.0])
_FORCE_POSITION = 0.13
_MODAL_MASS_KG = 60.0
REFERENCE_C = 15.0
_SCATTER = 0.012  # of the natural frequencies, between blades
_FINE = 64
_WAVE = (np.arange(_NATURAL_HZ.size) + 0.5) * np.pi  # each mode's wavenumber, times the blade's length
_SOUTHWELL = _WAVE**2 / 3 - _WAVE / 2 + 5 / 4  # a uniform cantilever's, in the asymptotic form: 1.3, 6.3, 18, 36, 61
_AIR_DAMPING = 0.1  # per turn of the rotor in a cycle of the mode; it adds 3% to the first mode's ratio at 15 rpm
_ICE_EFFECT = np.linspace(1, 0.5, _NATURAL_HZ.size)  # ice gathers towards the tip, where the low modes move most
_ICE_SCATTER = 0.07  # either way, so that no blade carries over 15% more than a sister


def _shapes(position: np.ndarray) -> np.ndarray:
    """Cantilever mode shapes, in the asymptotic form that holds from the second mode on: (positions, modes)."""
    order, wave, position = np.arange(_NATURAL_HZ.size), _WAVE, position[:, None]
    edges = np.exp(-wave * position) + (-1.0) ** order * np.exp(-wave * (1 - position))
    return np.asarray(np.sin(wave * position) - np.cos(wave * position) + edges)


class Blade:
    """Its name and the fleet's seed decide how it differs from its sisters. No mode lies above 0.45 of the rate."""

    def __init__(self, name: str, seed: int, sensors: int, rate_hz: float) -> None:
        rng, count = np.random.default_rng([seed, zlib.crc32(name.encode())]), _NATURAL_HZ.size
        kept = 0.45 * rate_hz > _NATURAL_HZ
        self.natural_hz = (_NATURAL_HZ * np.exp(_SCATTER * (rng.normal() + 0.3 * rng.normal(size=count))))[kept]
        self.damping = (0.008 * rng.lognormal(0, 0.12, count))[kept]
        self._slope_per_c = -4e-4 * rng.normal(1, 0.1)
        gain = rng.lognormal(0, 0.08) / _MODAL_MASS_KG
        positions = np.linspace(1, 0.15, sensors) + rng.normal(0, 0.002, sensors) * (np.arange(sensors) > 0)
        self.residues = (gain * _shapes(positions) * _shapes(np.array([_FORCE_POSITION])))[:, kept]
        self._ice_effect = rng.uniform(1 - _ICE_SCATTER, 1 + _ICE_SCATTER) * _ICE_EFFECT[kept]
        self._southwell = _SOUTHWELL[kept]
        self._step_s = 1 / rate_hz
        self._state = np.zeros(self.natural_hz.size, dtype=complex)

    def poles_at(self, temperature_c: float, rotor_rpm: float, ice: float) -> tuple[np.ndarray, np.ndarray]:
        """Natural frequencies and damping ratios. Warmth softens the blade and adds damping, and ice weighs it down.

        Turning at Ω stiffens it, by Southwell's f² = f₀² + K Ω², and the air damps it in proportion to Ω/f₀.
        """
        warmer = temperature_c - REFERENCE_C
        stiffening = 1 + self._slope_per_c * warmer - 2e-6 * warmer**2
        turns_per_cycle = rotor_rpm / 60 / self.natural_hz
        turning = np.sqrt(1 + self._southwell * turns_per_cycle**2)
        natural_hz = self.natural_hz * stiffening * turning * (1 - ice * self._ice_effect)
        return natural_hz, self.damping * np.exp(0.004 * warmer) + _AIR_DAMPING * turns_per_cycle

    def respond(self, force: np.ndarray, natural_hz: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """Accelerations (sensors, n), carrying on from the last call. n is a multiple of 64, and at most 4096.

        `force` has the shape (n,), or (modes, n) if each mode feels its own.

        With the pole p = ω(−ζ + i√(1 − ζ²)) and λ = exp(p Δt), q[n] = λ q[n−1] + f[n] is λⁿ times a running sum, and
        a mode's acceleration is f + Im(p² (q − f/2)) Δt / Im p: the trapezoid rule on its impulse response.
        """
        damping = np.minimum(damping, 0.5)
        pole = 2 * np.pi * natural_hz * (-damping + 1j * np.sqrt(1 - damping**2))
        exponent, count = pole[:, None] * self._step_s, force.shape[-1]
        if -exponent.real.min() * count > 600:  # λ⁻ⁿ would overflow
            middle = count // (2 * _FINE) * _FINE
            return np.hstack([self.respond(part, natural_hz, damping) for part in np.split(force, [middle], axis=-1)])
        coarse = np.exp(exponent * np.arange(0, count, _FINE))[..., None]
        fine = np.exp(exponent * np.arange(_FINE))[:, None]
        gain = pole**2 * self._step_s / pole.imag
        grid = (1 / coarse) * (1 / fine)  # λ⁻ⁿ. The rest is done in place, to spare an agent's memory
        sums = grid.reshape(-1, count)
        sums *= force
        sums[:, 0] += np.exp(exponent[:, 0]) * self._state
        sums.cumsum(axis=1, out=sums)
        grid *= gain[:, None, None] * coarse
        grid *= fine
        self._state = sums[:, -1] / gain
        sums = sums.imag + (1 - gain.imag / 2)[:, None] * force
        return np.asarray(self.residues @ sums)
