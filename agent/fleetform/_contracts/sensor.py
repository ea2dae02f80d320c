"""What a sensor plugin is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar

import numpy as np

from fleetform._errors import InputError
from fleetform._files.config import convert

T = TypeVar("T")
InputKind = Literal["force", "hammer", "ambient"]
_COMMON_KEYS = ("rate_hz", "channels", "speed", "port", "protocol")


@dataclass(frozen=True, eq=False)
class Samples:
    """`values` has the shape (n, channels), in the order of `sensor.channels`; n may be 0.

    `gap` says that samples were lost just before these. `live` says that they arrive in real time, so that the rate
    can be checked against the clock. `units` has one for each channel, if the sensor knows them. `clipped`
    numbers the channels that it saw overload. `counts` are added to the counters in the agent's status.
    `conditions` are named numbers that the sensor knows, such as `rotor_rpm`. `time` is when the last of these samples
    was taken, for a sensor that plays another time than the present; without it, the agent reads its own clock.
    """

    values: np.ndarray
    _: KW_ONLY
    gap: bool = False
    live: bool = False
    temperature_c: float | None = None
    units: tuple[str, ...] = ()
    clipped: tuple[int, ...] = ()
    counts: Mapping[str, int] = field(default_factory=dict)
    conditions: Mapping[str, float] = field(default_factory=dict)
    time: datetime | None = None


class Sensor(Protocol):
    """One thread calls `open`, then `read` again and again, then `close`, which also follows a failed `open`.

    After any exception the agent reports a sensor fault, closes the sensor and opens it again.
    """

    def open(self) -> None: ...

    def read(self) -> Samples:
        """Return within about a second, with no samples if none came. Raise EOFError if none ever will."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class SensorSettings:
    """The agent's `[sensor]` table. `options` is the plugin's own, `[sensor.<plugin>]`; `folder` holds the config.

    `input` is the agent's `frf.input`. With "force" or "hammer" the first channel is the force; with "ambient" all
    are responses.
    """

    plugin: str
    member: str
    rate_hz: float
    channels: tuple[str, ...]
    _: KW_ONLY
    speed: float = 1.0
    port: str | None = None
    protocol: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()
    input: InputKind = "force"

    def parse(self, kind: type[T]) -> T:
        """Check `options` against a `msgspec.Struct`. An unknown key or a wrong type raises InputError."""
        prefix = f"sensor.{self.plugin}"
        hints = {f"{prefix}.{key}": f"for the sensor's {key}, write sensor.{key}" for key in _COMMON_KEYS}
        return convert(self.options, kind, self.folder, prefix, hints)


def checked_values(samples: Samples, channels: int) -> np.ndarray:
    values = np.asarray(samples.values)
    if values.size and values.shape[1:] != (channels,):
        raise InputError(f"it gives samples of shape {values.shape}, but sensor.channels names {channels}")
    return values.reshape(-1, channels)


def failure_text(error: Exception) -> str:
    return f"the sensor failed: {str(error) or type(error).__name__}"
