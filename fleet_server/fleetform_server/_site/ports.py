"""Choosing ports to listen on."""

import contextlib
import secrets
import socket
from pathlib import Path

from fleetform._errors import WorkError

LOOPBACK = "127.0.0.1"
_HTTP_PORTS = range(20_000, 30_000)  # below those that the system hands out


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def dashboard_port(folder: Path, broker_port: int) -> int:
    """A free port, chosen at random, that no site beside this one has chosen either."""
    neighbours = ""
    for path in folder.resolve().parent.glob("*/server.toml"):
        with contextlib.suppress(OSError):  # it may be someone else's
            neighbours += path.read_text(errors="replace") if path.is_file() else ""
    for port in (secrets.choice(_HTTP_PORTS) for _ in range(100)):
        try:
            with socket.create_server((LOOPBACK, port)):
                if port != broker_port and str(port) not in neighbours:
                    return port
        except OSError:
            continue
    raise WorkError("found no free port for the dashboard; check that the loopback interface is up")
