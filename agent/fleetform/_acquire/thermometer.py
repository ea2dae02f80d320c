"""Temperature from a file or an MQTT topic: the `[temperature]` table."""

import re
import threading
import time
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from fleetform._errors import InputError

_POLL_S = 10.0
_POWER_ON_C = 85.0  # what a DS18B20 reads before its first conversion


class TemperatureConfig(Struct, frozen=True):
    file: Path | None = None
    topic: Annotated[str, Meta(pattern=r"^[^#+\x00]{1,200}$")] | None = None
    key: str = "temperature_c"  # where the content is a JSON object
    scale: float | None = None  # to °C; by default 0.001 under /sys, and 1 elsewhere
    max_age_s: Annotated[float, Meta(gt=0)] = 900.0

    def __post_init__(self) -> None:
        if (self.file is None) == (self.topic is None):
            raise ValueError("give either a file or a topic")


def parse_temperature(content: bytes, config: TemperatureConfig) -> float:
    """A number, a JSON object with one, or the two lines of a 1-Wire sensor's w1_slave file."""
    text = content[:4096].decode(errors="replace").strip()
    scale = config.scale or (0.001 if config.file and config.file.is_relative_to("/sys") else 1.0)
    try:
        if wire := re.fullmatch(r".*crc=\w\w (YES|NO)\s.* t=(-?\d+)", text):
            if wire[1] == "NO":
                raise ValueError
            value = int(wire[2]) / 1000
        else:
            value = scale * float(msgspec.json.decode(text)[config.key] if text.startswith("{") else text)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
        raise InputError(f"{text[:60]!r} is no temperature; send a number, or JSON with {config.key!r}") from None
    if value == _POWER_ON_C or not -100 <= value <= 200:
        raise InputError(f"{value:g} °C is not believable; check the thermometer, and temperature.scale")
    return value


class Thermometer:
    """Keeps the latest reading. A file is read on a thread of its own, since a 1-Wire read takes most of a second."""

    def __init__(self, config: TemperatureConfig) -> None:
        self.config = config
        self._reading = (0.0, -float("inf"))  # and its time
        self._error = "nothing has come"
        self._stopping = threading.Event()

    def __enter__(self) -> "Thermometer":
        if self.config.file:
            threading.Thread(target=self._keep_reading, name="thermometer", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()

    def celsius(self) -> float | None:
        value, then_s = self._reading
        return value if time.monotonic() - then_s <= self.config.max_age_s else None

    @property
    def problem(self) -> str | None:
        source = self.config.file or self.config.topic
        return f"no temperature from {source}: {self._error}" if self.celsius() is None else None

    def offer(self, content: bytes, age_s: float = 0.0) -> None:
        try:
            self._reading = parse_temperature(content, self.config), time.monotonic() - age_s
            self._error = "it has gone stale"
        except InputError as error:
            self._error = str(error)

    def _keep_reading(self) -> None:
        while self.config.file:
            try:
                with self.config.file.open("rb") as file:
                    # A file that some program writes is as old as its last change; the kernel's are made on reading.
                    written = self.config.file.is_file() and not self.config.file.resolve().is_relative_to("/sys")
                    self.offer(file.read(4096), max(0.0, time.time() - self.config.file.stat().st_mtime) * written)
            except OSError as error:
                self._error = str(error.strerror)
            if self._stopping.wait(min(_POLL_S, self.config.max_age_s / 3)):
                return
