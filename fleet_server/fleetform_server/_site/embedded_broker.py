"""An MQTT 5 broker for the demo: iotcore's rumqttd, in a child process that ends with its parent."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tomli_w
from iotcore import Broker

from fleetform._errors import WorkError
from fleetform._messages.limits import MAX_PACKET_BYTES
from fleetform_server._site.ports import LOOPBACK, free_port


@contextmanager
def embedded_broker(folder: Path) -> Iterator[tuple[str, int]]:
    """By default iotcore listens on every address, speaks MQTT 3 alone, and takes 20 KB; hence a config."""
    port = free_port()
    connections = {"connection_timeout_ms": 60_000, "max_payload_size": MAX_PACKET_BYTES, "max_inflight_count": 100}
    listener = {"name": "v5", "listen": f"{LOOPBACK}:{port}", "next_connection_delay_ms": 1, "connections": connections}
    router = {
        "max_connections": 200,  # an agent that has no form yet opens a second one
        "max_outgoing_packet_count": 200,
        "max_segment_size": 2**23,
        "max_segment_count": 4,
    }
    path = folder / "broker.toml"
    path.write_text(tomli_w.dumps({"id": 0, "router": router, "v5": {"1": listener}}))
    try:
        broker = Broker(config_path=str(path)).start(30)
    except (OSError, RuntimeError) as error:
        raise WorkError(
            f"the embedded broker did not start ({error}); run one of your own, and give --broker"
        ) from None
    try:
        yield LOOPBACK, port
    finally:
        broker.stop()
