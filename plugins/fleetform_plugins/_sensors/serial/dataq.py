"""The `dataq` protocol: DI-2108, DI-4108 and DI-1100 in USB serial mode. Tested against an emulator only."""

import time

import numpy as np
import serial

from fleetform import InputError, Samples, SensorSettings
from fleetform_plugins._sensors.serial.alignment import AlignmentCheck
from fleetform_plugins._sensors.serial.protocol import Options, Protocol

_CLOCK_HZ = 60_000_000
_RANGES_V = {"DI-2108": (10.0,), "DI-4108": (10.0, 5.0, 2.0, 1.0, 0.5, 0.2), "DI-1100": (10.0,)}
_CHUNK_SCANS = 256
_ECHO_S = 2.0


def dividers(model: str, rate_hz: float) -> tuple[int, int, int]:
    """srate, dec and deca. The device's average over dec is all the anti-aliasing it has, so that is made large."""
    total, least, most_dec = _CLOCK_HZ / rate_hz, *((1500, 1) if model == "DI-1100" else (375, 512))
    options = [
        (srate, dec, deca)
        for dec in range(1, most_dec + 1)
        for fewest in [int(total / dec // 65536) + 1]
        for deca in range(fewest, min(fewest + 8, 40_001))
        for srate in [min(max(round(total / dec / deca), least), 65535)]
    ]
    # Among exact ones, keep the converter's own rate low enough for all eight channels.
    best = min(
        options,
        key=lambda o: (round(abs(o[0] * o[1] * o[2] / total - 1), 9), o[0] < 3000, o[2], -o[1]),
        default=(65535, 1, 40_000),
    )
    if abs(best[0] * best[1] * best[2] / total - 1) > 2e-5:
        raise InputError(
            f"the {model} cannot sample at {rate_hz:g} Hz; set sensor.rate_hz to {_CLOCK_HZ / np.prod(best):.8g}"
        )
    return best


class DataqProtocol(Protocol):
    """Samples are held back until the next chunk shows them to be aligned. After a slip, only a restart is sure."""

    def __init__(self, settings: SensorSettings, options: Options) -> None:
        self._options, self._rate_hz, self._channels = options, settings.rate_hz, len(settings.channels)
        self._inputs = options.inputs or tuple(range(self._channels))
        self._ranges_v = options.range_v if isinstance(options.range_v, tuple) else (options.range_v,) * self._channels
        if not len(set(self._inputs)) == len(self._inputs) == len(self._ranges_v) == self._channels:
            raise InputError(
                f"sensor.serial.inputs and range_v need one entry for each of the {self._channels} channels, "
                "and no input twice"
            )
        self._model: str = options.model or "DI-4108"  # the most able, until the device has said what it is
        self._commands()
        self._check = AlignmentCheck(self._channels)
        self._buffer, self._fresh = b"", True

    def _commands(self) -> list[str]:
        ranges_v, inputs = _RANGES_V[self._model], 4 if self._model == "DI-1100" else 8
        if max(self._inputs) >= inputs or not set(self._ranges_v) <= set(ranges_v):
            raise InputError(
                f"the {self._model} has the inputs 0 to {inputs - 1}, and the ranges {ranges_v} V; choose from those"
            )
        srate, dec, deca = dividers(self._model, self._rate_hz)
        words = (
            ranges_v.index(volts) << 8 | number for number, volts in zip(self._inputs, self._ranges_v, strict=True)
        )
        averaging = (
            [] if self._model == "DI-1100" else [f"dec {dec}", *(f"filter {number} 1" for number in self._inputs)]
        )
        packet = int(np.clip(np.log2(self._rate_hz * self._channels / 160), 0, 7))  # some twenty packets a second
        scan_list = (f"slist {position} {word}" for position, word in enumerate(words))
        return ["encode 0", *scan_list, f"srate {srate}", *averaging, f"deca {deca}", f"ps {packet}"]

    def start(self, port: serial.SerialBase) -> None:
        port.write(b"stop\r")
        _drain(port)
        reply = _ask(port, "info 1")
        named = next((model for model in _RANGES_V if model[3:].encode() in reply), None)
        if (named is None and reply.strip()) or (named and self._options.model not in (None, named)):
            raise OSError(
                f"the device calls itself {reply.strip()[:40]!r}, not {self._options.model or ' or '.join(_RANGES_V)}"
            )
        self._model = named or self._options.model or "DI-2108"
        for command in self._commands():
            _ask(port, command)
        _drain(port)
        port.write(b"start\r")

    def stop(self, port: serial.SerialBase) -> None:
        port.write(b"stop\r")

    def decode(self, data: bytes) -> list[Samples]:
        self._buffer += data
        if self._fresh and len(self._buffer) >= 6:
            self._buffer, self._fresh = self._buffer.removeprefix(b"start\r"), False
        if b"stop 01" in self._buffer:
            raise OSError("its buffer overflowed; lower the rate, or the load on this computer")
        size, found = 2 * self._channels * _CHUNK_SCANS, []
        while len(self._buffer) >= 2 * size:
            self._require_aligned(self._buffer[size : 2 * size])
            found.append(self._release(size))
        return found

    def flush(self) -> list[Samples]:
        """The device sends packets, not scans, so part of a scan may rightly be left over."""
        size = len(self._buffer) - len(self._buffer) % (2 * self._channels)
        self._require_aligned(self._buffer[max(0, size - 2 * self._channels * 64) : size])
        return [self._release(size)] if size else []

    def _require_aligned(self, data: bytes) -> None:
        if self._options.glitch_filter and self._check.slipped(data):
            raise OSError("bytes were lost, which shifts its channels; starting it again")

    def _release(self, size: int) -> Samples:
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        self._check.learn(data)
        counts = np.frombuffer(data, "<i2").reshape(-1, self._channels).copy()
        if self._model == "DI-1100":
            counts[:, 0] &= ~3  # two digital inputs
        clipped = np.flatnonzero(((counts >= 32752) | (counts == -32768)).any(axis=0))
        volts = counts * (np.array(self._ranges_v) / 32768)
        return Samples(volts, live=True, units=("V",) * self._channels, clipped=tuple(clipped.tolist()))


def _drain(port: serial.SerialBase) -> None:
    deadline = time.monotonic() + _ECHO_S
    time.sleep(0.1)
    while port.read(65536) and time.monotonic() < deadline:
        time.sleep(0.1)


def _ask(port: serial.SerialBase, command: str) -> bytes:
    """What the device says after its echo of the command."""
    port.write(command.encode() + b"\r")
    heard, deadline = b"", time.monotonic() + _ECHO_S
    while time.monotonic() < deadline:
        time.sleep(0.005)
        heard = (heard + port.read(256).replace(b"\0", b""))[-1024:]
        reply, end, _ = heard.partition(command.encode())[2].partition(b"\r")
        if end:
            return reply
    raise OSError(f"no answer to {command!r}; check that it is a DATAQ device in USB serial (CDC) mode")
