"""The keys of the agent's config that say how it measures. docs/config.md explains each."""

import math
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct

from fleetform._acquire.calibration import Channel
from fleetform._acquire.readings import GaugeConfig
from fleetform._contracts.sensor import InputKind
from fleetform._errors import InputError
from fleetform._messages.payloads import MAX_CHANNELS, Name
from fleetform._signals.conditions import MAX_CONDITIONS, TEMPERATURE, condition_name
from fleetform._signals.h1 import MAX_BLOCK, BandFrfEstimator, FrfEstimator
from fleetform._signals.windows import HAMMER

if TYPE_CHECKING:
    from fleetform._signals.cross_spectra import SpectrumEstimator

Positive = Annotated[float, Meta(gt=0, le=1e9)]
DEFAULT_CHANNELS = ("force", *(f"acc{n}" for n in range(1, 11)))
AMBIENT_OVERLAP = 0.75  # the wind can't be turned up, and at this overlap a Hann window wastes none of the record


class SensorConfig(Struct, frozen=True):
    plugin: str
    rate_hz: Annotated[float, Meta(ge=0.01, le=1e6)] = 800.0
    channels: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=MAX_CHANNELS + 1)] = DEFAULT_CHANNELS
    speed: Positive = 1.0
    port: str | None = None
    protocol: str | None = None
    calibration: dict[str, Channel] = {}

    def __post_init__(self) -> None:
        if len({name.casefold() for name in self.channels if name}) < len(self.channels):
            raise ValueError("each of the channels needs a name of its own")
        if strangers := self.calibration.keys() - set(self.channels):
            raise ValueError(
                f"calibration names {min(strangers)!r}, which is none of the channels {', '.join(self.channels)}"
            )


class FrfConfig(Struct, frozen=True):
    block: Annotated[int, Meta(ge=16, le=MAX_BLOCK)] = 16384
    averages: Annotated[int, Meta(ge=1, le=100_000)] = 20
    overlap: Annotated[float, Meta(ge=0, le=0.95)] = 0.0
    window: str = "hann"
    averaging: Literal["linear", "exponential"] = "linear"
    range_hz: tuple[float, float] = (0.0, 1e9)
    input: InputKind = "force"
    whole_every_h: Positive | None = None
    bands_mb_per_day: Positive | None = None

    def __post_init__(self) -> None:
        if self.bands_mb_per_day and not self.whole_every_h:
            raise ValueError("bands_mb_per_day limits what is sent between whole spectra; give whole_every_h too")


class QualityConfig(Struct, frozen=True):
    min_coherence: Annotated[float, Meta(ge=0, le=1)] = 0.7
    min_force_rms: Annotated[float, Meta(ge=0)] = 0.0
    rate_tolerance: Positive = 0.01
    correct_rate: bool = True


class MeasuringConfig(Struct, frozen=True, kw_only=True):
    member: str
    sensor: SensorConfig
    frf: FrfConfig = FrfConfig()
    quality: QualityConfig = QualityConfig()
    group: str | None = None
    temperature: GaugeConfig | None = None
    conditions: dict[str, GaugeConfig] = {}

    def __post_init__(self) -> None:
        self.gauge_configs()
        if self.ambient:
            self._check_ambient_keys()
        elif len(self.sensor.channels) < 2:
            raise InputError(
                "sensor.channels names one channel, and an FRF needs the force and a response; name both, or set "
                'frf.input = "ambient" if no force is measured'
            )
        if self.hammer:
            self._check_hammer_keys()

    def _check_hammer_keys(self) -> None:
        for key in ("overlap", "window", "averaging"):
            if getattr(self.frf, key) != getattr(FrfConfig(), key):
                raise InputError(
                    f"a hammer's FRF is the plain average of one block for each hit, under its own windows; "
                    f"leave frf.{key} out"
                )

    def _check_ambient_keys(self) -> None:
        if (count := len(self.sensor.channels)) > MAX_CHANNELS:
            raise InputError(f"sensor.channels names {count} responses; keep at most {MAX_CHANNELS}")
        if self.frf.window != "hann":
            raise InputError(
                f"frf.window is {self.frf.window!r}, but modes are fitted to ambient spectra under a Hann window; "
                "leave frf.window out"
            )
        if self.frf.averaging != "linear":
            raise InputError(
                "exponential averaging would carry one wind and rotor speed into the next ambient spectrum; leave "
                "frf.averaging out, and raise frf.averages for a smoother one"
            )

    @property
    def ambient(self) -> bool:
        """Whether no force is measured, so that a measurement is a spectrum and not an FRF."""
        return self.frf.input == "ambient"

    @property
    def hammer(self) -> bool:
        return self.frf.input == "hammer"

    @property
    def minds_impulses(self) -> bool:
        """Whether its window would spoil a hammer's hits."""
        return self.frf.input == "force" and self.frf.window != "rectangular"

    @property
    def window(self) -> str:
        """The name that its FRFs carry, less any decay."""
        return HAMMER if self.hammer else self.frf.window

    @property
    def responses(self) -> tuple[str, ...]:
        return self.sensor.channels if self.ambient else self.sensor.channels[1:]

    def gauge_configs(self) -> dict[str, GaugeConfig]:
        """The `[temperature]` and `[conditions.<name>]` tables, by the name of their condition."""
        tables = [("temperature", TEMPERATURE, self.temperature)] if self.temperature else []
        tables += [(f"conditions.{text}", condition_name(text), config) for text, config in self.conditions.items()]
        headings: dict[str, str] = {}
        for heading, name, config in tables:
            if (config.file is None) == (config.topic is None) and not config.only_sets_limits:
                raise InputError(f"{heading}: give either a file or a topic")
            if name in headings:
                raise InputError(f"[{headings[name]}] and [{heading}] both give {name}; keep one of them")
            headings[name] = heading
        if (count := len(headings.keys() - {TEMPERATURE})) > MAX_CONDITIONS:
            raise InputError(
                f"there are {count} conditions besides the temperature, and at most {MAX_CONDITIONS} are allowed; "
                "keep those that move the structure most"
            )
        return {name: config for _, name, config in tables}

    def make_estimator(self) -> "FrfEstimator | SpectrumEstimator":
        frf = self.frf
        if self.ambient:
            from fleetform._signals.cross_spectra import SpectrumEstimator

            return SpectrumEstimator(
                self.sensor.channels,
                self.sensor.rate_hz,
                block=frf.block,
                averages=frf.averages,
                overlap=frf.overlap,
                lines=self.lines,
            )
        # An exponential average never starts afresh, so it could not go back from some lines to all.
        kind = BandFrfEstimator if frf.whole_every_h and frf.averaging == "linear" else FrfEstimator
        return kind(
            self.sensor.channels,
            self.sensor.rate_hz,
            block=frf.block,
            averages=frf.averages,
            overlap=frf.overlap,
            window=frf.window,
            averaging=frf.averaging,
        )

    @property
    def frf_duration_s(self) -> float:
        """From one FRF or spectrum to the next, while no sample is lost and no hit is waited for."""
        return self.frf.block * self.frf.averages * (1 - self.frf.overlap) / self.sensor.rate_hz

    @property
    def spacing_hz(self) -> float:
        return self.sensor.rate_hz / self.frf.block

    @property
    def lines(self) -> range:
        """The numbers of the frequency lines of a whole measurement."""
        low, high = (min(max(0.0, hz / self.spacing_hz), self.frf.block) for hz in self.frf.range_hz)
        return range(math.ceil(low), min(int(high), self.frf.block // 2) + 1)
