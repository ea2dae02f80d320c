"""The `simulator` sensor: a blade under random force, taps or wind, in changing weather, with damage on a schedule."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta, Struct

from fleetform import InputError, Samples, SensorSettings
from fleetform_plugins._sensors.blade import REFERENCE_C, Blade
from fleetform_plugins._sensors.clocks import OwnClock, SharedClock
from fleetform_plugins._sensors.weather import Celsius, ColdSpell, FiniteSeconds, Rotor, Weather
from fleetform_plugins._sensors.wind import Wind, WindLoad

if TYPE_CHECKING:
    from fleetform_plugins._sensors.tapper import Tapper

_HAMMER_NOISE_N = 0.2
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
    tap_peak: Annotated[float, Meta(ge=0, le=1e9)] = 3000.0  # for hammer input, in N; 0 for no taps
    tap_every_s: Annotated[float, Meta(ge=0.1, le=1e9)] = 30.0
    double_hits: Annotated[float, Meta(ge=0, le=1)] = 0.0  # the share of taps that bounce
    wind: Annotated[float, Meta(ge=0, le=1000)] = 1.0  # for ambient input: times the usual force; 0 for a calm
    noise_rms: Annotated[float, Meta(ge=0, le=1e9)] = 0.3
    wander: Annotated[float, Meta(ge=0, le=0.01)] = 4e-4
    temperature_c: Celsius = REFERENCE_C
    temperature_swing_c: Annotated[float, Meta(ge=0, le=40)] = 10.0
    day_s: Annotated[float, Meta(gt=0)] = 86400.0
    thermal_lag_s: FiniteSeconds = 0.0
    cold_spells: tuple[ColdSpell, ...] = ()
    rotor_rpm: Annotated[float, Meta(ge=0, le=300)] = 0.0  # the rated speed; 0 for no rotor
    damage: tuple[Damage, ...] = ()
    start: datetime | None = None  # when simulated time was 0; by default, whenever this simulator starts


class Simulator:
    def __init__(self, settings: SensorSettings) -> None:
        if settings.rate_hz < 20:
            raise InputError(f"the simulator needs a sensor.rate_hz of 20 or more, found {settings.rate_hz:g}")
        options = settings.parse(Options)
        self._settings, self._options = settings, options
        ambient = settings.input == "ambient"
        sensors = len(settings.channels) - (0 if ambient else 1)
        self.blade = Blade(settings.member, options.seed, sensors, settings.rate_hz)
        seed = options.noise_seed
        self._rng = np.random.Generator(np.random.SFC64(None if seed is None else [seed, *settings.member.encode()]))
        self._wander = self._rng.standard_normal(self.blade.natural_hz.size + 3)
        self._weather = Weather(
            options.temperature_c,
            options.temperature_swing_c,
            options.day_s,
            options.thermal_lag_s,
            options.cold_spells,
        )
        self._rotor = Rotor(options.rotor_rpm, options.seed, options.day_s)
        self._wind_load = self._make_wind_load() if ambient else None
        self._tapper = self._make_tapper() if settings.input == "hammer" else None
        self._temperature_c, self._rotor_rpm = options.temperature_c, 0.0
        self._ready = np.empty((0, len(settings.channels)))
        self._units = (() if ambient else ("N",)) + ("m/s^2",) * sensors
        rate_hz, speed = settings.rate_hz, settings.speed
        self._clock = SharedClock(rate_hz, speed, options.start) if options.start else OwnClock(rate_hz, speed)

    def open(self) -> None:
        """There is no device."""

    def close(self) -> None:
        """There is no device."""

    def read(self) -> Samples:
        if not len(self._ready):
            self._ready = self._simulate(self._clock.begin_stretch(_STRETCH)).T
        values, self._ready = np.split(self._ready, [self._clock.chunk_size(_STRETCH)])
        time = self._clock.wait_for(len(values))
        conditions = {"rotor_rpm": self._rotor_rpm} if self._options.rotor_rpm else {}
        return Samples(values, temperature_c=self._temperature_c, units=self._units, conditions=conditions, time=time)

    def _make_wind_load(self) -> WindLoad:
        options = self._options
        wind = Wind(options.wind, options.rotor_rpm, options.seed, options.day_s)
        return WindLoad(wind, self.blade.natural_hz.size, self._settings.rate_hz, _STRETCH, self._rng)

    def _make_tapper(self) -> "Tapper":
        from fleetform_plugins._sensors.tapper import Tapper

        options = self._options
        return Tapper(options.tap_peak, options.tap_every_s, options.double_hits, self._settings.rate_hz, self._rng)

    def _simulate(self, time_s: float) -> np.ndarray:
        """The next stretch, of shape (channels, n)."""
        return self._in_the_wind(self._wind_load, time_s) if self._wind_load else self._under_force(time_s)

    def _under_force(self, time_s: float) -> np.ndarray:
        self._rotor_rpm = self._rotor.rpm(time_s)
        natural_hz, damping = self._move_poles(time_s)
        samples = self._rng.standard_normal((len(self._units), _STRETCH))
        if self._tapper:
            force = self._tapper.next_stretch(_STRETCH)
            samples[0] = force + _HAMMER_NOISE_N * samples[0]
        else:
            samples[0] *= self._options.force_rms
            force = samples[0]
        samples[1:] *= self._options.noise_rms
        samples[1:] += self.blade.respond(force, natural_hz, damping)
        return samples

    def _in_the_wind(self, wind_load: WindLoad, time_s: float) -> np.ndarray:
        forces, gravity, self._rotor_rpm = wind_load.next_stretch(time_s)
        samples = self.blade.respond(forces, *self._move_poles(time_s))
        samples += gravity
        samples += self._rng.normal(0, self._options.noise_rms, samples.shape)
        return samples

    def _move_poles(self, time_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Take the wander and the thermometer one stretch on. Returns the natural frequencies and damping ratios."""
        options, duration_s = self._options, _STRETCH / self._settings.rate_hz
        memory = np.exp(-duration_s / _WANDER_S)
        self._wander = memory * self._wander + np.sqrt(1 - memory**2) * self._rng.standard_normal(self._wander.size)
        stiffness, losses, thermometer = self._wander[:3]
        weather = self._weather
        self._temperature_c = float(weather.air_c(time_s) + 0.2 * thermometer)
        natural_hz, damping = self.blade.poles_at(weather.blade_c(time_s), self._rotor_rpm, weather.ice(time_s))
        natural_hz = natural_hz * (1 + options.wander * (stiffness + 0.3 * self._wander[3:]))
        damping = damping * np.exp(75 * options.wander * losses)
        for damage in options.damage:
            natural_hz = natural_hz * (1 - damage.frequency_drop * damage.share(time_s))
            damping = damping * damage.damping_factor ** damage.share(time_s)
        return natural_hz, damping
