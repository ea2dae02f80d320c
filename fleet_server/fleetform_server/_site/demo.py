"""The whole loop in one process: a broker, the server and the agents of one rotor, in accelerated time."""

import logging
import secrets
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from nacl.signing import SigningKey

from fleetform._errors import WorkError
from fleetform._messages.broker import parse_address
from fleetform_server._service.config import ServerConfig, parse_server_config
from fleetform_server._service.server import Server
from fleetform_server._site.demo_rotor import PUBLIC_KEY_FILE, Rotor
from fleetform_server._site.demo_story import StoppedError, Story
from fleetform_server._site.embedded_broker import embedded_broker
from fleetform_server._site.worker import Worker, stop_all
from fleetform_server._web.app import serving

_CONNECTING_S = 5.0
_RETENTION_DAYS = 0.01  # a demo that is left running must not fill the disk with spectra


def run_demo(stop: threading.Event, once: bool, broker: str | None, http_port: int) -> None:
    for package in ("fleetform", "fleetform_server"):
        logging.getLogger(package).setLevel(logging.ERROR)
    started_s = time.monotonic()

    def say(text: str) -> None:
        print(f"[{time.monotonic() - started_s:5.1f} s] {text}\n", end="", flush=True)  # one write, as threads share it

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fleetform-demo-")))
        host, port = parse_address(broker) if broker else stack.enter_context(embedded_broker(folder))
        # A name of its own keeps this run apart from what earlier ones left retained on a shared broker.
        common = {"fleet": f"demo-{secrets.token_hex(3)}", "broker": {"host": host, "port": port, "tls": False}}
        token = secrets.token_urlsafe(12)
        config = _server_config({**common, "http": {"port": http_port, "token": token}}, folder)
        server = Server(config, stack.enter_context(closing(config.open_database())))
        rotor = Rotor(common, folder)
        story = Story(server, rotor, say, stop)
        address = stack.enter_context(serving(server, "--http PORT"))
        stack.callback(stop_all, [Worker(server.run), Worker(story.listen)])
        stack.callback(rotor.pause)
        say(f"The dashboard is at {address}#token={token}")
        if not server.link.settle(_CONNECTING_S):
            raise WorkError(str(server.link.problem))
        say(f"The server of the fleet {config.fleet} is on the MQTT broker at {config.broker}.")
        try:
            story.play()
        except StoppedError:
            if once:
                raise WorkError("the demo was stopped before the alarm") from None
        if not once and not stop.is_set():
            say("The rotor keeps turning. Ctrl-C stops it.")
            stop.wait()


def _server_config(table: dict[str, Any], folder: Path) -> ServerConfig:
    """With a new signing key, whose public half is left in the folder for the agents."""
    key = SigningKey.generate()
    (folder / PUBLIC_KEY_FILE).write_text(key.verify_key.encode().hex())
    return parse_server_config({**table, "signing_key": key.encode().hex(), "retention_days": _RETENTION_DAYS}, folder)
