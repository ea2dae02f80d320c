"""Telling systemd that a daemon is ready, and that it makes progress (sd_notify)."""

import contextlib
import os
import socket
import time


class Supervisor:
    """Does nothing unless systemd has set NOTIFY_SOCKET."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._fed_s = 0.0

    def ready(self) -> None:
        self._send(b"READY=1")

    def stopping(self) -> None:
        self._send(b"STOPPING=1")

    def progress(self, at_s: float) -> None:
        """Feed the watchdog, if the work has moved since it was last fed. `at_s` is on the monotonic clock."""
        if at_s > self._fed_s and time.monotonic() > self._fed_s + 1:
            self._fed_s = time.monotonic()
            self._send(b"WATCHDOG=1")

    def _send(self, state: bytes) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
                connection.setblocking(False)
                connection.sendto(state, self._address)
