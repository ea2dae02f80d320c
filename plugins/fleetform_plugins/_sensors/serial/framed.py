"""The `framed` protocol: binary frames with a sample counter and a CRC. docs/sensors.md gives the layout."""

import struct
import zlib

import numpy as np

from fleetform import Samples, SensorSettings
from fleetform_plugins._sensors.serial.protocol import Options, Protocol

_SYNC = b"\xa5\x5a"
_VERSION = 1
_HEADER = struct.Struct("<2xBBBBhI")  # version, encoding, channels, samples, temperature, counter
_CRC_BYTES = 4
_CRC_OF_WHOLE = 0x2144DF1C  # what CRC-32 gives for any data followed by its own CRC
_ENCODINGS = {1: ("<i2", 2), 2: ("<i4", 4), 3: ("<f4", 4)}
_MAX_PAYLOAD = 4096
_NO_TEMPERATURE = -32768


class FramedProtocol(Protocol):
    def __init__(self, settings: SensorSettings, options: Options) -> None:
        self._channels = len(settings.channels)
        self.least_bytes_per_sample = 2.0 * self._channels
        self._rest = b""
        self._expected: int | None = None

    def decode(self, data: bytes) -> list[Samples]:
        data, position, skipped = self._rest + data, 0, 0
        runs: list[tuple[int, bool, list[bytes]]] = []  # encoding, gap, payloads
        temperature = _NO_TEMPERATURE
        while position + _HEADER.size <= len(data):
            version, encoding, channels, count, degrees, counter = _HEADER.unpack_from(data, position)
            size = channels * count * _ENCODINGS[encoding][1] if encoding in _ENCODINGS else 0
            plausible = version == _VERSION and 0 < size <= _MAX_PAYLOAD and data.startswith(_SYNC, position)
            end = position + _HEADER.size + size + _CRC_BYTES
            if plausible and end > len(data):
                break
            if not plausible or zlib.crc32(data[position:end]) != _CRC_OF_WHOLE:
                found = data.find(_SYNC, position + 1)
                following = len(data) - 1 if found < 0 else found
                position, skipped = following, skipped + following - position
                continue
            if channels != self._channels:
                raise OSError(f"its frames have {channels} channels, but sensor.channels names {self._channels}")
            gap = self._expected is not None and counter != self._expected
            if gap or not runs or runs[-1][0] != encoding:
                runs.append((encoding, gap, []))
            runs[-1][2].append(data[position + _HEADER.size : end - _CRC_BYTES])
            position, self._expected, temperature = end, (counter + count) & 0xFFFFFFFF, degrees
        self._rest = data[position:]
        temperature_c = None if temperature == _NO_TEMPERATURE else temperature / 100
        decoded = [Samples(np.empty((0, self._channels)), counts={"bad_bytes": skipped})] if skipped else []
        for encoding, gap, payloads in runs:
            values = np.frombuffer(b"".join(payloads), _ENCODINGS[encoding][0]).reshape(-1, self._channels)
            decoded.append(Samples(values, gap=gap, live=True, temperature_c=temperature_c))
        return decoded
