"""The `simulator` sensor: a blade under random force, in changing weather, with damage on a schedule."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from fleetform import InputError, Samples, SensorSettings
from fleetform_plugins._sensors.blade import REFERENCE_C, Blade
from fleetform_plugins._sensors.pace import Pace

_STRETCH = 4096  # samples over which the blade's properties are held
_WANDER_S = 120.0
Seconds = Annotated[float, Meta(ge=0)]
Seed = Annotated[int, Meta(ge=0)]


class Damage(Struct, frozen=True):
    """From `after_s` of simulated time, growing over `ramp_s`, until `until_s`. A drop of 0.01 is 1% in every mode."""

    after_s: Seconds = 0.0
    ramp_s: Seconds = 0.0
    until_s: Seconds = float("inf")
    frequency_drop: Annotated[float, Meta(ge=-0.1, le=0.5)] = 0.0
    damping_factor: Annotated[float, Meta(ge=0.1, le=20)] = 1.0

    def share(self, time_s: float) -> float:
        if not self.after_s <= time_s < self.until_s:
            return 0.0
        return min(1.0, (time_s - self.after_s) / self.ramp_s) if self.ramp_s else 1.0


class Options(Struct, frozen=True):
    seed: Seed = 0
    noise_seed: Seed | None = None  # by default each start has new noise, as a real one would
    force_rms: Annotated[float, Meta(ge=0, le=1e9)] = 10.0
    noise_rms: Annotated[float, Meta(ge=0, le=1e9)] = 0.3
    wander: Annotated[float, Meta(ge=0, le=0.01)] = 4e-4
    temperature_c: Annotated[float, Meta(ge=-50, le=70)] = REFERENCE_C
    temperature_swing_c: Annotated[float, Meta(ge=0, le=40)] = 10.0
    day_s: Annotated[float, Meta(gt=0)] = 86400.0
    damage: tuple[Damage, ...] = ()


class Simulator:
    def __init__(self, settings: SensorSettings) -> None:
        if settings.rate_hz < 20:
            raise InputError(f"the simulator needs a sensor.rate_hz of 20 or more, found {settings.rate_hz:g}")
        self._settings, self._options = settings, settings.parse(Options)
        sensors = len(settings.channels) - 1
        self.blade = Blade(settings.member, self._options.seed, sensors, settings.rate_hz)
        seed = self._options.noise_seed
        self._rng = np.random.Generator(np.random.SFC64(None if seed is None else [seed, *settings.member.encode()]))
        self._wander = self._rng.standard_normal(self.blade.natural_hz.size + 3)
        self._time_s, self._temperature_c = 0.0, self._options.temperature_c
        self._ready = np.empty((0, sensors + 1))
        self._units = ("N", *["m/s^2"] * sensors)
        self._pace = Pace(settings.rate_hz * settings.speed)

    def open(self) -> None:
        """There is no device."""

    def close(self) -> None:
        """There is no device."""

    def read(self) -> Samples:
        if not len(self._ready):
            self._ready = self._simulate().T
        values, self._ready = np.split(self._ready, [self._pace.chunk_size(_STRETCH)])
        self._pace.wait_for(len(values))
        return Samples(values, temperature_c=self._temperature_c, units=self._units)

    def _simulate(self) -> np.ndarray:
        options, duration_s = self._options, _STRETCH / self._settings.rate_hz
        memory = np.exp(-duration_s / _WANDER_S)
        self._wander = memory * self._wander + np.sqrt(1 - memory**2) * self._rng.standard_normal(self._wander.size)
        stiffness, losses, thermometer = self._wander[:3]
        daily = np.sin(2 * np.pi * self._time_s / options.day_s)
        actual_c = options.temperature_c + options.temperature_swing_c * daily
        self._temperature_c = float(actual_c + 0.2 * thermometer)
        natural_hz, damping = self.blade.poles_at(actual_c)
        natural_hz = natural_hz * (1 + options.wander * (stiffness + 0.3 * self._wander[3:]))
        damping = damping * np.exp(75 * options.wander * losses)
        for damage in options.damage:
            natural_hz = natural_hz * (1 - damage.frequency_drop * damage.share(self._time_s))
            damping = damping * damage.damping_factor ** damage.share(self._time_s)
        self._time_s += duration_s
        samples = self._rng.standard_normal((len(self._units), _STRETCH))
        samples[0] *= options.force_rms
        samples[1:] *= options.noise_rms
        samples[1:] += self.blade.respond(samples[0], natural_hz, damping)
        return samples
