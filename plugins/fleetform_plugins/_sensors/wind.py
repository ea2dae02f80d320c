"""What shakes a simulated blade that has no shaker: turbulent wind, and the harmonics of its rotor.

The wind's strength and the rotor's speed are functions of time, so that sisters share them. The turbulence is each
blade's own. The numbers are assumptions.
"""

from typing import NamedTuple

import numpy as np

_FORCE_DENSITY = 30.0  # N/√Hz below the corner; in a usual wind the low modes stand some 30 dB over the default noise
_CORNER_HZ = 0.5  # above it the force's spectrum falls as a power of the frequency,
_USUAL_SLOPE, _SLOPE_SWING = 5 / 3, 0.3  # which is Kolmogorov's on average
_LEVEL_SWING = 0.5  # in the logarithm of the force, for the weather and again for the gusts

# No period is a multiple of another, so that nothing repeats.
_WEATHER_PERIODS_DAYS = np.array([0.71, 2.3])  # slow enough that the speed drifts by 0.5% or so in ten minutes
_GUST_PERIODS_DAYS = np.array([0.0043, 0.037, 0.153])  # from six minutes to four hours
_SLOPE_PERIODS_DAYS = np.array([0.083, 0.47])
_WANDER_PERIODS_S = np.array([173.0, 409.0])  # the controller's, which a short day does not hurry

_MEAN_SPEED, _SPEED_SWING, _LEAST_SPEED = 0.8, 0.3, 0.5  # as shares of the rated speed
_SPEED_WANDER = 0.003  # the most by which the speed strays from what the controller aims at

# Shear gives 1P and 2P, and three blades that pass the tower give multiples of 3P. 6P meets the first mode near
# 9.3 rpm, and 24P the second near 14.
_ORDERS = np.array([1, 2, 3, 6, 9, 12, 24])
_ORDER_FORCES_N = np.array([100.0, 20.0, 35.0, 17.0, 10.0, 8.0, 4.0])  # at the rated speed
_GRAVITY = 2.0  # m/s²: the part that a flapwise accelerometer on a pitched blade feels, once in each turn
_HIGHEST_SHARE = 0.45  # of the sample rate: an anti-alias filter would stop a harmonic above it


class _Swell:
    """A smooth function of time between −1 and 1: the mean of some sines."""

    def __init__(self, periods_s: np.ndarray, rng: np.random.Generator) -> None:
        self._periods_s, self._phases = periods_s, rng.random(periods_s.size)

    def at(self, time_s: float) -> float:
        return float(np.sin(2 * np.pi * (time_s / self._periods_s + self._phases)).mean())


class Wind:
    """The wind at one rotor, which `seed` decides. A `strength` of 1 is usual, and 0 is a calm."""

    def __init__(self, strength: float, rated_rpm: float, seed: int, day_s: float) -> None:
        rng = np.random.default_rng(seed)
        self._strength, self.rated_rpm = strength, rated_rpm
        self._weather = _Swell(day_s * _WEATHER_PERIODS_DAYS, rng)
        self._gusts = _Swell(day_s * _GUST_PERIODS_DAYS, rng)
        self._slope = _Swell(day_s * _SLOPE_PERIODS_DAYS, rng)
        self._wander = _Swell(_WANDER_PERIODS_S, rng)

    def force_density(self, time_s: float, frequency_hz: np.ndarray) -> np.ndarray:
        """The root of the one-sided spectrum of the force on a mode, in N/√Hz."""
        level = self._strength * np.exp(_LEVEL_SWING * (self._weather.at(time_s) + self._gusts.at(time_s)))
        slope = _USUAL_SLOPE + _SLOPE_SWING * self._slope.at(time_s)
        return np.asarray(level * _FORCE_DENSITY * np.hypot(1, frequency_hz / _CORNER_HZ) ** (-slope / 2))

    def rpm(self, time_s: float) -> float:
        """The rotor follows the weather, and is too heavy to follow a gust."""
        aim = min(1.0, max(_LEAST_SPEED, _MEAN_SPEED + _SPEED_SWING * self._weather.at(time_s)))
        return self.rated_rpm * aim * (1 + _SPEED_WANDER * self._wander.at(time_s))


class Load(NamedTuple):
    """Over one stretch of n samples."""

    forces: np.ndarray  # (modes, n)
    gravity: np.ndarray  # (n,): what every accelerometer feels of it
    rotor_rpm: float  # the mean


class WindLoad:
    """The wind and the rotor as one blade feels them, a stretch of `samples` at a time."""

    def __init__(self, wind: Wind, modes: int, rate_hz: float, samples: int, rng: np.random.Generator) -> None:
        self._wind, self._modes, self._rate_hz, self._samples, self._rng = wind, modes, rate_hz, samples, rng
        self._frequency_hz = np.fft.rfftfreq(samples, 1 / rate_hz)
        self._azimuth = rng.uniform(0, 2 * np.pi)
        self._last_rpm: float | None = None

    def next_stretch(self, time_s: float) -> Load:
        forces = self._turbulence(time_s)
        if not self._wind.rated_rpm:
            return Load(forces, np.zeros(self._samples), 0.0)
        rpm, azimuth = self._turn(time_s)
        passed = _ORDERS * rpm / 60 < _HIGHEST_SHARE * self._rate_hz
        amplitudes = _ORDER_FORCES_N[passed] * (rpm / self._wind.rated_rpm) ** 2
        forces += amplitudes @ np.sin(np.outer(_ORDERS[passed], azimuth))
        return Load(forces, _GRAVITY * np.cos(azimuth), rpm)

    def _turbulence(self, time_s: float) -> np.ndarray:
        """Eddies are smaller than the blade, so each mode feels a force of its own: shape (modes, n)."""
        lines = self._rng.standard_normal((self._modes, 2 * self._frequency_hz.size)).view(complex)
        # A line of n samples at the rate r has E|X|² = S n r / 2, and these have 2 to begin with.
        lines *= self._wind.force_density(time_s, self._frequency_hz) * np.sqrt(self._samples * self._rate_hz / 4)
        return np.fft.irfft(lines, self._samples)

    def _turn(self, time_s: float) -> tuple[float, np.ndarray]:
        """The mean speed, and the azimuth (n,). Both carry on from the last stretch, even if the clock has skipped."""
        first_rpm = self._wind.rpm(time_s) if self._last_rpm is None else self._last_rpm
        self._last_rpm = self._wind.rpm(time_s + self._samples / self._rate_hz)
        speeds_rpm = np.linspace(first_rpm, self._last_rpm, self._samples)
        azimuth = self._azimuth + speeds_rpm.cumsum() * (2 * np.pi / 60 / self._rate_hz)
        self._azimuth = azimuth[-1] % (2 * np.pi)
        return (first_rpm + self._last_rpm) / 2, azimuth
