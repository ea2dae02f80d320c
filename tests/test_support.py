"""What the other tests take on trust from their helpers."""

import socket
import sys

import pytest

from support.processes import Mosquitto, listens


@pytest.mark.skipif(sys.platform != "linux", reason="ports are held only on Linux")
def test_a_port_stays_reserved_while_its_server_is_down(tmp_path):
    broker = Mosquitto.open_to_all(tmp_path)
    for _ in range(2):
        assert not listens(broker.port)
        with socket.socket() as stranger, pytest.raises(OSError, match="in use"):
            stranger.bind(("127.0.0.1", broker.port))
        broker.start().kill()
