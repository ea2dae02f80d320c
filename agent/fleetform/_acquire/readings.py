"""Which numbers to believe as conditions, from a file, a message or a sensor plugin."""

import contextlib
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from fleetform._contracts.sensor import Samples
from fleetform._errors import InputError
from fleetform._signals.conditions import LARGEST_VALUE, TEMPERATURE, condition_name

MAX_READING_BYTES = 4096  # room for a JSON object of a hundred numbers
_COLDEST_C, _HOTTEST_C = -100.0, 200.0  # a DS18B20 that is unplugged reads −127
_POWER_ON_C = 85.0  # what a DS18B20 reads before its first conversion
_MILLIDEGREE_C = 0.001  # the kernel's unit of temperature
_ONE_WIRE = re.compile(r".*crc=\w\w (?P<intact>YES|NO)\s.* t=(?P<millidegrees>-?\d+)")


class GaugeConfig(Struct, frozen=True):
    """A `[conditions.<name>]` table, or the `[temperature]` table."""

    file: Path | None = None
    topic: Annotated[str, Meta(pattern=r"^[^#+\x00]{1,200}$")] | None = None
    key: str | None = None  # where the content is a JSON object; by default the condition's name
    scale: float | None = None  # by default 0.001 for a temperature under /sys, and otherwise 1
    max_age_s: Annotated[float, Meta(gt=0)] = 900.0


def spoken_name(name: str) -> str:
    """What to call a condition in a sentence."""
    return "temperature" if name == TEMPERATURE else name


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
    if name == TEMPERATURE and (value == _POWER_ON_C or not _is_believable(name, value)):
        raise InputError(f"{value:g} °C is not believable; check the thermometer, and temperature.scale")
    if not _is_believable(name, value):
        raise InputError(f"{value:g} is not believable; check the gauge, and conditions.{name}.scale")
    return value


def sensor_readings(samples: Samples) -> dict[str, float]:
    """The conditions that a sensor plugin gives, temperature among them, without any name or value that is junk."""
    offered = samples.conditions.items() if isinstance(samples.conditions, Mapping) else ()
    readings: dict[str, float] = {}
    for text, value in (*offered, (TEMPERATURE, samples.temperature_c)):
        if isinstance(text, str) and isinstance(value, Real):
            with contextlib.suppress(InputError, OverflowError):
                if _is_believable(name := condition_name(text), float(value)):
                    readings[name] = float(value)
    return readings


def _scale(name: str, config: GaugeConfig) -> float:
    from_kernel = config.file is not None and config.file.is_relative_to("/sys")
    return config.scale or (_MILLIDEGREE_C if name == TEMPERATURE and from_kernel else 1.0)


def _is_believable(name: str, value: float) -> bool:
    return _COLDEST_C <= value <= _HOTTEST_C if name == TEMPERATURE else abs(value) <= LARGEST_VALUE
