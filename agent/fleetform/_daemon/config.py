"""The agent's config. docs/config.md explains each key."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec import Struct, field
from msgspec.structs import asdict

from fleetform import _plugins
from fleetform._acquire.config import AMBIENT_OVERLAP, DEFAULT_CHANNELS, MeasuringConfig, Positive
from fleetform._contracts.sensor import Sensor, SensorSettings
from fleetform._errors import InputError
from fleetform._files.config import convert, load_config
from fleetform._messages.broker import BrokerConfig
from fleetform._messages.payloads import MAX_MESSAGE_BYTES
from fleetform._messages.topics import check_name
from fleetform._watch.alarm import AlarmRule

_FRF_BYTES = 12  # for each line and response: a complex value and a coherence, in single precision
_SPECTRUM_BYTES = 4  # for each line and pair of channels: a Hermitian matrix has as many real numbers as entries
_ROOM_BYTES = MAX_MESSAGE_BYTES - 100_000  # the rest is for names, conditions and the score


class FormConfig(Struct, frozen=True):
    public_key: Path
    scorer: str = "numpy"


class OutboxConfig(Struct, frozen=True):
    max_mib: Positive = 8192.0
    resend_s: Positive = 10.0


class AgentFile(MeasuringConfig, frozen=True, kw_only=True):
    fleet: str
    form: FormConfig
    state_dir: Path
    broker: BrokerConfig = BrokerConfig()
    alarm: AlarmRule = field(default_factory=AlarmRule)
    outbox: OutboxConfig = OutboxConfig()
    heartbeat_s: Positive = 60.0
    sinks: tuple[dict[str, Any], ...] = ()


class AgentConfig(AgentFile, frozen=True, kw_only=True):
    """The file's keys, and what is known from where and how they stand."""

    folder: Path
    sensor_options: dict[str, Any]

    def make_sensor(self) -> Sensor:
        common = {name: value for name, value in asdict(self.sensor).items() if name != "calibration"}
        settings = SensorSettings(
            member=self.member, options=self.sensor_options, folder=self.folder, input=self.frf.input, **common
        )
        sensor: Sensor = _plugins.find("sensors", self.sensor.plugin)(settings)
        return sensor


def load_agent_config(path: Path, overrides: Sequence[str] = ()) -> AgentConfig:
    return load_config(path, overrides, parse_agent_config)


def parse_agent_config(table: dict[str, Any], folder: Path) -> AgentConfig:
    table, own, hints = _with_defaults(table), {}, {}
    if isinstance(sensor := table.get("sensor"), dict):
        names = {*_plugins.offers("sensors"), str(sensor.get("plugin"))}
        own = {key: value for key, value in sensor.items() if key in names and isinstance(value, dict)}
        table["sensor"] = {key: value for key, value in sensor.items() if key not in own}
        hints["sensor"] = f"the plugin's own stand in [sensor.{sensor.get('plugin', '<plugin>')}]"
    keys = convert(table, AgentFile, folder, hints=hints)
    config = AgentConfig(**asdict(keys), folder=folder, sensor_options=own.get(keys.sensor.plugin, {}))
    check_name(config.fleet, "fleet")
    check_name(config.member, "member")
    if config.group:
        check_name(config.group, "group")
    if len(config.lines) < 2:
        raise InputError("frf.range_hz holds fewer than two lines; give [low, high] in Hz, below half the sample rate")
    _check_size(config)
    return config


def _with_defaults(table: dict[str, Any]) -> dict[str, Any]:
    """Fill in the defaults that depend on the file's folder, or on the kind of input."""
    table = {"state_dir": "state", **table}
    if isinstance(frf := table.get("frf"), dict) and frf.get("input") == "ambient":
        table["frf"] = {"overlap": AMBIENT_OVERLAP, **frf}
        if isinstance(sensor := table.get("sensor"), dict):
            table["sensor"] = {"channels": list(DEFAULT_CHANNELS[1:]), **sensor}
    return table


def _check_size(config: AgentConfig) -> None:
    lines, responses = len(config.lines), len(config.responses)
    if config.ambient:
        what, size = "a spectrum", _SPECTRUM_BYTES * lines * responses**2
        remedy = "narrow frf.range_hz to the modes of interest, shorten frf.block, or name fewer channels"
    else:
        what, size = "an FRF", _FRF_BYTES * lines * responses
        remedy = "narrow frf.range_hz to the modes of interest, or shorten frf.block"
    if size > _ROOM_BYTES:
        raise InputError(
            f"{what} would take {size:,} bytes, over the {_ROOM_BYTES:,} that a message has for it; {remedy}"
        )
