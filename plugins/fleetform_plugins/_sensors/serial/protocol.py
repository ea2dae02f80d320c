"""What the serial sensor needs of a protocol, and its `[sensor.serial]` table."""

from typing import Annotated, Literal

import serial
from msgspec import Meta, Struct

from fleetform import Samples


class Options(Struct, frozen=True):
    baud: Annotated[int, Meta(gt=0, le=100_000_000)] | None = None
    counter: bool = False  # text: the first column counts the samples
    temperature: bool = False  # text: the last column is in °C
    glitch_filter: bool = True  # text and dataq, which have no checksum
    model: Literal["DI-2108", "DI-4108", "DI-1100"] | None = None  # dataq, as are the rest
    inputs: tuple[Annotated[int, Meta(ge=0, le=7)], ...] = ()
    range_v: float | tuple[float, ...] = 10.0


class Protocol:
    """A new one is made for each connection. `decode` takes bytes cut anywhere, and its buffer is bounded."""

    least_bytes_per_sample = 0.0  # 0 where the baud rate has no meaning

    def start(self, port: serial.SerialBase) -> None:
        """Most devices send without being asked."""

    def stop(self, port: serial.SerialBase) -> None:
        """Most devices need not be told."""

    def decode(self, data: bytes) -> list[Samples]:
        """Runs of consecutive samples."""
        raise NotImplementedError

    def flush(self) -> list[Samples]:
        """The line has gone quiet: give up whatever was held back to be checked against what follows."""
        return []
