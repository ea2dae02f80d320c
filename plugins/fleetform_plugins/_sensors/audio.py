"""The `audio` sensor: IEPE inputs that present themselves as a USB sound card."""

import time
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from fleetform import InputError, Samples, SensorSettings
from fleetform_plugins._sensors.decimator import Decimator

_POLL_S = 0.05


class Options(Struct, frozen=True):
    device: str | int | None = None
    device_rate_hz: Annotated[int, Meta(ge=1000, le=768_000)] = 48_000
    inputs: tuple[Annotated[int, Meta(ge=0, le=255)], ...] = ()


class AudioSensor:
    """Full scale is ±1."""

    def __init__(self, settings: SensorSettings) -> None:
        self._options = options = settings.parse(Options)
        self._inputs = list(options.inputs or range(len(settings.channels)))
        if len(self._inputs) != len(settings.channels):
            raise InputError(f"sensor.audio.inputs needs one entry for each of the {len(settings.channels)} channels")
        factor = min(max(1, round(options.device_rate_hz / settings.rate_hz)), 2000)
        if abs(factor * settings.rate_hz / options.device_rate_hz - 1) > 1e-6:
            raise InputError(
                f"sensor.rate_hz must divide the device's {options.device_rate_hz} Hz; the nearest is "
                f"{options.device_rate_hz / factor:.8g}"
            )
        try:
            import sounddevice
        except (ImportError, OSError) as error:
            raise InputError(
                f"audio inputs need a library that is missing ({error}); install it with `pip install sounddevice`, "
                "and PortAudio with `apt install libportaudio2`"
            ) from None
        self._library, self._decimator = sounddevice, Decimator(factor, len(self._inputs))
        self._stream: Any = None

    def open(self) -> None:
        # PortAudio lists its devices once, so it would never see one that was plugged in again.
        self._library._terminate()
        self._library._initialize()
        options = self._options
        self._stream = self._library.InputStream(
            options.device_rate_hz, device=options.device, channels=max(self._inputs) + 1, dtype="float32", latency=0.5
        )
        self._decimator.reset()
        self._stream.start()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()

    def read(self) -> Samples:
        time.sleep(_POLL_S)
        block, overflowed = self._stream.read(self._stream.read_available)  # a blocking read could hang for ever
        if overflowed:
            self._decimator.reset()
            return Samples(np.empty((0, len(self._inputs))), gap=True, counts={"overflows": 1})
        block = block[:, self._inputs]
        clipped = np.flatnonzero((np.abs(block) >= 0.999).any(axis=0))  # the filter would hide it
        return Samples(self._decimator.feed(block), live=True, clipped=tuple(clipped.tolist()))
