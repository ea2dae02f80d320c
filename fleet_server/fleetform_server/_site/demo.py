"""The whole loop in one process: a broker, the server and four agents, in accelerated time."""

import logging
import secrets
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nacl.signing import SigningKey

from fleetform._daemon.agent import Agent
from fleetform._daemon.config import parse_agent_config
from fleetform._errors import WorkError
from fleetform._messages.broker import parse_address
from fleetform._messages.payloads import Alarm
from fleetform._messages.subscriber import SubscriberConfig, follow
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.retrain import retrain
from fleetform_server._service.server import Server
from fleetform_server._site.embedded_broker import embedded_broker
from fleetform_server._store.members import Member, list_members
from fleetform_server._web.app import serving

BLADES = ("blade-1", "blade-2", "blade-3", "blade-4")
DAMAGED = "blade-3"
_DROP = 0.005
_TRAINING_FRFS = 40
_RATE_HZ, _BLOCK, _AVERAGES = 200, 2048, 16
_FRF_S = _BLOCK * _AVERAGES / _RATE_HZ
_FRFS_PER_S = 5
_PATIENCE_S = 90


class _InterruptedError(Exception):
    pass


class _Worker:
    """A daemon's `run` on a thread."""

    def __init__(self, run: Callable[[threading.Event], None]) -> None:
        self.stop = threading.Event()
        self._thread = threading.Thread(target=run, args=(self.stop,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self.stop.set()
        self._thread.join(10)


def run_demo(stop: threading.Event, once: bool, broker: str | None, http_port: int) -> None:
    for package in ("fleetform", "fleetform_server"):
        logging.getLogger(package).setLevel(logging.ERROR)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fleetform-demo-")))
        host, port = parse_address(broker) if broker else stack.enter_context(embedded_broker(folder))
        demo = stack.enter_context(closing(_Demo(folder, {"host": host, "port": port, "tls": False}, http_port, stop)))
        address = stack.enter_context(serving(demo.server, "--http PORT"))
        demo.say(f"The dashboard is at {address}#token={demo.token}")
        try:
            demo.play()
        except _InterruptedError:
            if once:
                raise WorkError("the demo was stopped before the alarm") from None
        if not once and not stop.is_set():
            demo.say("The fleet keeps running. Ctrl-C stops it.")
            stop.wait()


class _Demo:
    def __init__(self, folder: Path, broker: dict[str, Any], http_port: int, stop: threading.Event) -> None:
        self._folder, self._stop, self._started_s = folder, stop, time.monotonic()
        # A name of its own keeps this run apart from what earlier ones left retained on a shared broker.
        self._common = {"fleet": f"demo-{secrets.token_hex(3)}", "broker": broker}
        self.token = secrets.token_urlsafe(12)
        http = {"port": http_port, "token": self.token}
        key = SigningKey.generate()
        (folder / "form.pub").write_text(key.verify_key.encode().hex())
        self._config = parse_server_config(
            {**self._common, "signing_key": key.encode().hex(), "http": http, "retention_days": 0.01}, folder
        )
        self._database = self._config.open_database()
        self.server = Server(self._config, self._database)
        self._workers: dict[str, _Worker] = {}
        self._alarmed: set[str] = set()

    def close(self) -> None:
        for worker in self._workers.values():
            worker.stop.set()
        for worker in self._workers.values():
            worker.close()
        self._database.close()

    def say(self, text: str) -> None:
        print(f"[{time.monotonic() - self._started_s:5.1f} s] {text}", flush=True)

    def play(self) -> None:
        self._workers["server"] = _Worker(self.server.run)
        if not self.server.link.settle(5):
            raise WorkError(str(self.server.link.problem))
        self.say(f"The server of the fleet {self._config.fleet} is on the MQTT broker at {self._config.broker}.")
        self._workers["subscriber"] = _Worker(self._subscribe)
        for blade in BLADES:
            self._start_agent(blade)
        self.say(f"Four simulated blades are collecting FRFs, at {_FRFS_PER_S * _FRF_S:.0f} times real time.")
        self._wait("collecting", lambda each: each.frfs >= _TRAINING_FRFS)
        version, form, validation, _ = retrain(self._config, self._database, lambda *_: None)
        self.say(
            f"Trained form {version} ({form.method}) on {form.training.frfs} FRFs. "
            f"It flags {validation.flagged} of {validation.frfs} that were held out."
        )
        for note in form.training.notes:
            self.say(f"  {note}")
        counts = {
            each.member: each.frfs for each in self._wait("shipping the form", lambda each: each.score is not None)
        }
        self.say("Every agent has the form, and scores its own FRFs.")
        self._wait("scoring", lambda each: each.frfs >= counts[each.member] + 5)
        self._workers.pop(DAMAGED).close()
        self._start_agent(DAMAGED, damage=[{"frequency_drop": _DROP}])
        self.say(f"{DAMAGED} is damaged: its natural frequencies drop by {_DROP:.1%}.")
        self._wait(
            "waiting for the alarm",
            lambda each: each.member != DAMAGED or (bool(each.alarm) and DAMAGED in self._alarmed),
        )
        if self._alarmed != {DAMAGED}:
            raise WorkError(f"healthy blades raised an alarm too: {', '.join(sorted(self._alarmed - {DAMAGED}))}")
        self.say(f"{DAMAGED} alone is in alarm.")

    def _start_agent(self, blade: str, **simulator: object) -> None:
        sensor = {"plugin": "simulator", "rate_hz": _RATE_HZ, "speed": _FRFS_PER_S * _FRF_S}
        table = {
            **self._common,
            "member": blade,
            "state_dir": blade,
            "form": {
                "public_key": "form.pub",
                "scorer": "onnx" if blade == DAMAGED and find_spec("onnxruntime") else "numpy",
            },
            "sensor": {
                **sensor,
                "simulator": {"day_s": _TRAINING_FRFS * _FRF_S, "temperature_swing_c": 6, **simulator},
            },
            "frf": {"block": _BLOCK, "averages": _AVERAGES, "range_hz": [10, 85]},
        }
        self._workers[blade] = _Worker(Agent(parse_agent_config(table, self._folder)).run)

    def _subscribe(self, stop: threading.Event) -> None:
        for event in follow(SubscriberConfig(self._config.fleet, self._config.broker), stop):
            if isinstance(event, Alarm):
                self.say(f"{event.member} {event.summary()}")
                self._alarmed.add(event.member)

    def _wait(self, stage: str, reached: Callable[[Member], bool]) -> list[Member]:
        deadline_s = time.monotonic() + _PATIENCE_S
        while not self._stop.wait(0.1):
            with self._database.read() as connection:
                members = list_members(connection, self._config.silent_before())
            if len(members) == len(BLADES) and all(map(reached, members)):
                return members
            if time.monotonic() > deadline_s:
                remarks = [self.server.link.problem, *(remark for each in members for remark in each.remarks())]
                raise WorkError(
                    f"the demo got stuck while {stage}: {'; '.join(filter(None, remarks)) or 'no progress'}"
                )
        raise _InterruptedError
