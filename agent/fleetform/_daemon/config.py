"""The agent's config. docs/config.md explains each key."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import asdict

from fleetform import _plugins
from fleetform._daemon.alarm import AlarmRule
from fleetform._daemon.calibration import Channel
from fleetform._daemon.sensor import Sensor, SensorSettings
from fleetform._daemon.thermometer import TemperatureConfig
from fleetform._errors import InputError
from fleetform._files.config import convert, load_config
from fleetform._messages.broker import BrokerConfig
from fleetform._messages.payloads import MAX_CHANNELS, MAX_MESSAGE_BYTES, Name
from fleetform._messages.topics import check_name
from fleetform._signals.h1 import MAX_BLOCK, FrfEstimator

Positive = Annotated[float, Meta(gt=0, le=1e9)]
DEFAULT_CHANNELS = ("force", *(f"acc{n}" for n in range(1, 11)))
_BYTES_PER_LINE = 12


class SensorConfig(Struct, frozen=True):
    plugin: str
    rate_hz: Annotated[float, Meta(ge=0.01, le=1e6)] = 800.0
    channels: Annotated[tuple[Name, ...], Meta(min_length=2, max_length=MAX_CHANNELS + 1)] = DEFAULT_CHANNELS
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


class QualityConfig(Struct, frozen=True):
    min_coherence: Annotated[float, Meta(ge=0, le=1)] = 0.7
    min_force_rms: Annotated[float, Meta(ge=0)] = 0.0
    rate_tolerance: Positive = 0.01


class FormConfig(Struct, frozen=True):
    public_key: Path
    scorer: str = "numpy"


class OutboxConfig(Struct, frozen=True):
    max_mib: Positive = 8192.0
    resend_s: Positive = 10.0


class AgentFile(Struct, frozen=True):
    fleet: str
    member: str
    sensor: SensorConfig
    form: FormConfig
    state_dir: Path
    broker: BrokerConfig = BrokerConfig()
    frf: FrfConfig = FrfConfig()
    quality: QualityConfig = QualityConfig()
    alarm: AlarmRule = field(default_factory=AlarmRule)
    outbox: OutboxConfig = OutboxConfig()
    temperature: TemperatureConfig | None = None
    heartbeat_s: Positive = 60.0
    sinks: tuple[dict[str, Any], ...] = ()


class AgentConfig(AgentFile, frozen=True, kw_only=True):
    """The file's keys, and what is known from where and how they stand."""

    folder: Path
    sensor_options: dict[str, Any]

    def make_sensor(self) -> Sensor:
        common = {name: value for name, value in asdict(self.sensor).items() if name != "calibration"}
        settings = SensorSettings(member=self.member, options=self.sensor_options, folder=self.folder, **common)
        sensor: Sensor = _plugins.find("sensors", self.sensor.plugin)(settings)
        return sensor

    def make_estimator(self) -> FrfEstimator:
        frf = self.frf
        return FrfEstimator(
            self.sensor.channels,
            self.sensor.rate_hz,
            block=frf.block,
            averages=frf.averages,
            overlap=frf.overlap,
            window=frf.window,
            averaging=frf.averaging,
        )

    @property
    def lines(self) -> range:
        """The numbers of the frequency lines that are scored and published."""
        spacing_hz = self.sensor.rate_hz / self.frf.block
        low, high = (min(max(0.0, hz / spacing_hz), self.frf.block) for hz in self.frf.range_hz)
        return range(math.ceil(low), min(int(high), self.frf.block // 2) + 1)


def load_agent_config(path: Path, overrides: Sequence[str] = ()) -> AgentConfig:
    return load_config(path, overrides, parse_agent_config)


def parse_agent_config(table: dict[str, Any], folder: Path) -> AgentConfig:
    table, own, hints = {"state_dir": "state", **table}, {}, {}
    if isinstance(sensor := table.get("sensor"), dict):
        names = {*_plugins.offers("sensors"), str(sensor.get("plugin"))}
        own = {key: value for key, value in sensor.items() if key in names and isinstance(value, dict)}
        table["sensor"] = {key: value for key, value in sensor.items() if key not in own}
        hints["sensor"] = f"the plugin's own stand in [sensor.{sensor.get('plugin', '<plugin>')}]"
    keys = convert(table, AgentFile, folder, hints=hints)
    config = AgentConfig(**asdict(keys), folder=folder, sensor_options=own.get(keys.sensor.plugin, {}))
    check_name(config.fleet, "fleet")
    check_name(config.member, "member")
    if len(config.lines) < 2:
        raise InputError("frf.range_hz holds fewer than two lines; give [low, high] in Hz, below half the sample rate")
    size = _BYTES_PER_LINE * len(config.lines) * (len(config.sensor.channels) - 1)
    if size > MAX_MESSAGE_BYTES - 100_000:
        raise InputError(
            f"an FRF would take {size:,} bytes, over the {MAX_MESSAGE_BYTES - 100_000:,} that a message has for it; "
            "narrow frf.range_hz to the modes of interest, or shorten frf.block"
        )
    return config
