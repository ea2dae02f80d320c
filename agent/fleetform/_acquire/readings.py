"""Which numbers to believe as conditions, from a file, a message or a sensor plugin."""

import contextlib
import math
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from fleetform._contracts.sensor import Samples
from fleetform._errors import InputError
from fleetform._signals.conditions import LARGEST_VALUE, TEMPERATURE, condition_name, thermometer_failure

MAX_READING_BYTES = 4096  # room for a JSON object of a hundred numbers
_COLDEST_C, _HOTTEST_C = -100.0, 200.0
_SHORTED = "00 " * 9  # a scratchpad of zeros, whose CRC is right. A real 0 °C has other bits set
_LONGEST_SOURCE = 200  # characters of a path or topic, so that a fault's text fits a status
_MILLIDEGREE_C = 0.001  # the kernel's unit of temperature
_ONE_WIRE = re.compile(r".*crc=\w\w (?P<intact>YES|NO)\s.* t=(?P<millidegrees>-?\d+)")


class GaugeConfig(Struct, frozen=True):
    """A `[conditions.<name>]` table, or the `[temperature]` table."""

    file: Path | None = None
    topic: Annotated[str, Meta(pattern=r"^[^#+\x00]{1,200}$")] | None = None
    key: str | None = None  # where the content is a JSON object; by default the condition's name
    scale: float | None = None  # by default 0.001 for a temperature under /sys, and otherwise 1
    max_age_s: Annotated[float, Meta(gt=0)] = 900.0
    max_step: Annotated[float, Meta(gt=0)] | None = None  # from one reading to the next
    stuck_after_s: Annotated[float, Meta(gt=0)] | None = None

    @property
    def only_sets_limits(self) -> bool:
        """Whether the readings are the sensor plugin's."""
        return self.file is None and self.topic is None and bool(self.max_step or self.stuck_after_s)


class FailureValueError(InputError):
    """A reading that only a broken or wrongly scaled gauge gives."""


def spoken_name(name: str) -> str:
    """What to call a condition in a sentence."""
    return "temperature" if name == TEMPERATURE else name


def table_name(name: str) -> str:
    """The heading of its table in the config."""
    return "temperature" if name == TEMPERATURE else f"conditions.{name}"


def fault_text(name: str, config: GaugeConfig, cause: str) -> str:
    source = str(config.file or config.topic or "the sensor")[-_LONGEST_SOURCE:]
    return f"{spoken_name(name)} from {source}: {cause}; check the {'thermometer' if name == TEMPERATURE else 'gauge'}"


def parse_reading(name: str, content: bytes, config: GaugeConfig) -> float:
    """A number, a JSON object with one, or the two lines of a 1-Wire sensor's w1_slave file."""
    text = content[:MAX_READING_BYTES].decode(errors="replace").strip()
    key = name if config.key is None else config.key
    try:
        if wire := _ONE_WIRE.fullmatch(text):
            if wire["intact"] == "NO":
                raise ValueError
            value = int(wire["millidegrees"]) / 1000
        else:
            value = _scale(name, config) * float(msgspec.json.decode(text)[key] if text.startswith("{") else text)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
        raise InputError(f"{text[:60]!r} is no {spoken_name(name)}; send a number, or JSON with {key!r}") from None
    if wire and text.startswith(_SHORTED):
        raise FailureValueError("gives nine zero bytes, as a DS18B20 with a shorted data line does, and not 0 °C")
    if failure := _failure(name, value):
        raise FailureValueError(failure)
    return value


def sensor_readings(samples: Samples) -> dict[str, float]:
    """The conditions that a sensor plugin gives, temperature among them, without any name or value that is junk."""
    return {name: value for name, value in _offered(samples).items() if not _failure(name, value)}


def sensor_failures(samples: Samples) -> dict[str, str]:
    """What is wrong with each condition for which a sensor plugin gives a value that no sound gauge does."""
    return {name: cause for name, value in _offered(samples).items() if (cause := _failure(name, value))}


def _offered(samples: Samples) -> dict[str, float]:
    """NaN is how a plugin says that it has no reading."""
    offered = samples.conditions.items() if isinstance(samples.conditions, Mapping) else ()
    readings: dict[str, float] = {}
    for text, value in (*offered, (TEMPERATURE, samples.temperature_c)):
        if isinstance(text, str) and isinstance(value, Real):
            with contextlib.suppress(InputError, OverflowError):
                if not math.isnan(value):
                    readings[condition_name(text)] = float(value)
    return readings


def _scale(name: str, config: GaugeConfig) -> float:
    from_kernel = config.file is not None and config.file.is_relative_to("/sys")
    return config.scale or (_MILLIDEGREE_C if name == TEMPERATURE and from_kernel else 1.0)


def _failure(name: str, value: float) -> str | None:
    """Why no sound gauge gives this value."""
    if name == TEMPERATURE and (failure := thermometer_failure(value)):
        return failure
    is_believable = _COLDEST_C <= value <= _HOTTEST_C if name == TEMPERATURE else abs(value) <= LARGEST_VALUE
    return None if is_believable else f"gives a value that is not believable, or {table_name(name)}.scale is wrong"
