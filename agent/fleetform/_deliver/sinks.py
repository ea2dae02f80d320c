"""Delivering alarms to sinks, each on its own thread, so that a slow or failing one delays nothing else."""

import logging
import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fleetform import _plugins
from fleetform._contracts.sink import SinkSettings
from fleetform._errors import InputError
from fleetform._messages.payloads import Advisory, Alarm

_MAX_WAITING = 1000
_RETRY_S = (0.5, 300.0)
_log = logging.getLogger(__name__)


class SinkWorker:
    """Delivers in order, and tries again with growing pauses. An alarm that draws an InputError is dropped."""

    def __init__(self, name: str, deliver: Callable[[Alarm], None], advisories: bool = False) -> None:
        self.name, self._advisories = name, advisories
        self.problem: str | None = None
        self._deliver = deliver
        self._waiting: queue.Queue[Alarm | None] = queue.Queue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"sink {name}", daemon=True)

    def __enter__(self) -> "SinkWorker":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._waiting.put(None)
        self._thread.join(2)

    def wants(self, alarm: Alarm) -> bool:
        return self._advisories or not isinstance(alarm, Advisory)

    def put(self, alarm: Alarm) -> None:
        if not self.wants(alarm):
            return
        if self._waiting.qsize() >= _MAX_WAITING:
            self._waiting.get()
            _log.error("the %s sink is %d alarms behind, and the oldest is dropped", self.name, _MAX_WAITING)
        self._waiting.put(alarm)

    def insist(self, alarm: Alarm, stop: threading.Event) -> bool:
        """Deliver on this thread. False if `stop` came first."""
        delay_s = _RETRY_S[0]
        while not self._attempt(alarm):
            if stop.wait(delay_s):
                return False
            delay_s = min(2 * delay_s, _RETRY_S[1])
        return True

    def _run(self) -> None:
        while (alarm := self._waiting.get()) and self.insist(alarm, self._stopping):
            pass

    def _attempt(self, alarm: Alarm) -> bool:
        try:
            self._deliver(alarm)
        except Exception as error:
            final = isinstance(error, InputError)
            outcome = "that alarm is dropped" if final else "trying again"
            problem = f"the {self.name} sink failed ({str(error)[:800]}); {outcome}"
            if problem != self.problem:
                _log.error("%s", problem)
            self.problem = problem
            return final
        self.problem = None
        return True


def make_sinks(tables: Sequence[Mapping[str, Any]], fleet: str, folder: Path) -> list[SinkWorker]:
    workers = []
    for table in tables:
        if not isinstance(name := table.get("plugin"), str):
            raise InputError(f"each [[sinks]] table needs a plugin: one of {', '.join(_plugins.offers('sinks'))}")
        if not isinstance(advisories := table.get("advisories", False), bool):
            raise InputError(f"sinks.{name}.advisories must be true or false, without quotes")
        options = {key: value for key, value in table.items() if key not in ("plugin", "advisories")}
        deliver = _plugins.find("sinks", name)(SinkSettings(name, fleet, options=options, folder=folder))
        workers.append(SinkWorker(name, deliver, advisories))
    return workers
