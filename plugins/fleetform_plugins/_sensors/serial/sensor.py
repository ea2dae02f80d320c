"""Reading a serial port in bulk, and handing its bytes to a protocol."""

import contextlib
import errno
import logging
import re
import time
from collections import deque
from dataclasses import replace

import numpy as np
import serial

from fleetform import InputError, Samples, SensorSettings
from fleetform_plugins._sensors.serial.dataq import DataqProtocol
from fleetform_plugins._sensors.serial.framed import FramedProtocol
from fleetform_plugins._sensors.serial.protocol import Options, Protocol
from fleetform_plugins._sensors.serial.text import TextProtocol

PROTOCOLS = {"text": TextProtocol, "framed": FramedProtocol, "dataq": DataqProtocol}
_DEFAULT_BAUD = 115_200
_USB_ID = re.compile(r"(?:usb:)?([0-9a-f]{4}):([0-9a-f]{4}|\*)(?::(.+))?", re.I)
_POLL_S = (0.05, 0.2)  # shortest and longest
_BYTES_PER_POLL = 3000  # a port holds 4,096
_MAX_READ = 2**16
_REMEDIES = {
    errno.ENOENT: "it does not exist; plug the device in, or find it with `python -m serial.tools.list_ports -v`",
    errno.EACCES: "permission is denied; add this user to the group dialout",
    errno.EAGAIN: "another program holds it; stop that, such as a running agent",
}
_log = logging.getLogger(__name__)


class SerialSensor:
    def __init__(self, settings: SensorSettings) -> None:
        self._settings, self._options = settings, settings.parse(Options)
        if not settings.port:
            raise InputError("sensor.port is missing; give a path, a URL such as socket://host:port, or usb:VID:PID")
        if (settings.protocol or "text") not in PROTOCOLS:
            raise InputError(f"sensor.protocol is {settings.protocol!r}; choose one of {', '.join(PROTOCOLS)}")
        self._protocol = self._new_protocol()
        needed = 10 * self._protocol.least_bytes_per_sample * settings.rate_hz
        if needed > (self._options.baud or _DEFAULT_BAUD):
            problem = (
                f"{settings.rate_hz:g} Hz on {len(settings.channels)} channels needs over {needed:.0f} baud; raise "
                "sensor.serial.baud"
            )
            if self._options.baud:
                raise InputError(problem)
            _log.warning("%s, unless the device has native USB", problem)
        self._port: serial.SerialBase | None = None
        self._ready: deque[Samples] = deque()
        self._heard_s, self._silent, self._pause_s = 0.0, False, 0.0

    def _new_protocol(self) -> Protocol:
        return PROTOCOLS[self._settings.protocol or "text"](self._settings, self._options)

    def open(self) -> None:
        self._protocol = self._new_protocol()
        self._ready.clear()
        name, baud = find_port(str(self._settings.port)), self._options.baud or _DEFAULT_BAUD
        try:
            self._port = serial.serial_for_url(name, baud, timeout=0, write_timeout=2, exclusive=True)
        except serial.SerialException as error:
            if error.errno not in _REMEDIES:
                raise
            raise OSError(f"could not open port {name}: {_REMEDIES[error.errno]}") from None
        self._protocol.start(self._port)
        self._heard_s, self._silent = time.monotonic(), False

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            with contextlib.closing(port), contextlib.suppress(Exception):  # once unplugged, it raises all sorts
                self._protocol.stop(port)

    def read(self) -> Samples:
        if not self._ready:
            self._listen()
        return self._ready.popleft() if self._ready else Samples(np.empty((0, len(self._settings.channels))))

    def _listen(self) -> None:
        """Waking for each line would cost many times the decoding, so the port is left to fill for a while."""
        time.sleep(self._pause_s)  # first, so that samples are handed over as they are read, and the rate is true
        data = b""
        while self._port and len(data) < _MAX_READ and (more := self._port.read(_MAX_READ)):
            data += more
        if data:
            self._heard_s, self._silent = time.monotonic(), False
            self._ready.extend(self._protocol.decode(data))
        elif not self._silent and time.monotonic() - self._heard_s > max(1.0, 300 / self._settings.rate_hz):
            self._silent = True
            # What was held back did not arrive just now, so it says nothing of the rate.
            self._ready.extend(replace(samples, live=False) for samples in self._protocol.flush())
            self._ready.append(Samples(np.empty((0, len(self._settings.channels))), gap=True, counts={"silences": 1}))
        wanted_s = self._pause_s * min(1.2, _BYTES_PER_POLL / len(data)) if data else 0.0
        was_full = len(data) > 4000
        self._pause_s = 0.0 if was_full else min(max(wanted_s, _POLL_S[0]), _POLL_S[1])


def find_port(name: str) -> str:
    """A USB id is looked up at each opening, since a replugged device may get another path."""
    if not (match := _USB_ID.fullmatch(name)):
        return name
    from serial.tools import list_ports

    vendor, product, number = match.groups()
    ports = [port for port in list_ports.comports() if port.vid is not None]
    found = [
        port
        for port in ports
        if port.vid == int(vendor, 16)
        and product.lower() in ("*", f"{port.pid:04x}")
        and number in (None, port.serial_number)
    ]
    if len(found) != 1:
        seen = ", ".join(f"usb:{port.vid:04x}:{port.pid:04x}:{port.serial_number}" for port in ports) or "none"
        raise OSError(f"{len(found)} devices match {name}; plug it in, or name one of those present: {seen}")
    return str(found[0].device)
