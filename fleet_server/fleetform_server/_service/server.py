"""The fleet server: one loop for intake, and a thread for each chore, so that none can hold intake up."""

import logging
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable
from datetime import timedelta

import msgspec

from fleetform._daemon.systemd import Supervisor
from fleetform._deliver.sinks import make_sinks
from fleetform._errors import InputError, WorkError
from fleetform._messages.complaints import Complaints
from fleetform._messages.link import Connected, Link
from fleetform._messages.payloads import now
from fleetform._messages.session import Message
from fleetform._messages.topics import Kind, Topics
from fleetform._units import DAY_S
from fleetform_server._service import retention, silence
from fleetform_server._service.announcer import Announcer
from fleetform_server._service.baseline_keeper import BaselineKeeper
from fleetform_server._service.config import ServerConfig
from fleetform_server._service.dispatcher import Dispatcher
from fleetform_server._service.gate import Gate
from fleetform_server._service.publisher import Publisher
from fleetform_server._service.receiver import Receiver
from fleetform_server._service.server_upkeep import ServerUpkeep
from fleetform_server._service.thinning import thin_scores
from fleetform_server._service.trainer import Trainer
from fleetform_server._service.twins import TwinWatch
from fleetform_server._store.database import Database

_POLL_S = 0.25
_STALLED_S = 30.0
_INTAKE: tuple[Kind, ...] = ("event", "status", "frf")
_log = logging.getLogger(__name__)
Chore = Callable[[threading.Event], None]


class Server:
    def __init__(self, config: ServerConfig, database: Database) -> None:
        self.config, self.database, self._topics = config, database, Topics(config.fleet)
        self.gate, self._complaints = Gate(), Complaints(_log)
        subscriptions = [
            ("$share/fleetform/" if config.share_intake else "") + self._topics.of(kind) for kind in _INTAKE
        ]
        client_id = f"{config.fleet}:server:{secrets.token_hex(6)}"
        self.link = Link(config.broker, client_id, self.gate.inbox, subscriptions, admit=self.gate.admit)
        self.receiver = Receiver(database, self.link, self._topics)
        self._publisher, self._baselines = Publisher(config, database, self.link), BaselineKeeper(database)
        self._announcer, self._upkeep = Announcer(config, database), ServerUpkeep(config.broker, database)
        self._twins = TwinWatch(database, self.link, self._topics)
        self.warnings: list[str] = []  # of what needs seeing to in time; unlike `problems`, they fail no health check
        sinks, numbers = make_sinks(config.sinks, config.fleet, config.folder), Counter[str]()
        self._dispatchers = []
        for sink in sinks:
            numbers[sink.name] += 1
            self._dispatchers.append(Dispatcher(database, f"{sink.name}-{numbers[sink.name]}", sink))
        self._connections = self._announced = self._silences_told = self._looked_ahead = 0
        self._connected_s = self._turned_s = time.monotonic()
        self._failure: str | None = None

    def problems(self) -> list[str]:
        """Why the server cannot take in the fleet's messages, if it cannot."""
        stalled = "intake has stalled" if time.monotonic() - self._turned_s > _STALLED_S else None
        return [each for each in (self.link.problem, self.link.denial, self._failure, stalled) if each]

    def sink_problems(self) -> list[str]:
        return list(filter(None, [*(each.sink.problem for each in self._dispatchers), self._announcer.problem]))

    def run(self, stop: threading.Event) -> None:
        supervisor = Supervisor()
        chores: list[tuple[Chore, float]] = [
            (self._publisher.supplier.answer, _POLL_S / 5),
            (self._supply, _POLL_S),
            (self._announce, _POLL_S),
            (self._notice_silence, 1.0),
            (self._watch_twins, 1.0),
            (self._look_ahead, 1.0),
            (self._prune, DAY_S * min(self.config.retention_days or 1, 1) / 4),
        ]
        if self.config.retrain_days:
            chores.append((Trainer(self.config, self.database).train_in_time, _POLL_S))
        chores += [(each.deliver, _POLL_S) for each in self._dispatchers]
        threads = [threading.Thread(target=self._repeat, args=(*each, stop), daemon=True) for each in chores]
        with self.link:
            for thread in threads:
                thread.start()
            supervisor.ready()
            while not stop.is_set():
                try:
                    self._take_in()
                    supervisor.progress(self._turned_s if not self._failure else 0)
                except WorkError as error:
                    self._failure = str(error)
                    self._complaints.add(self._failure)
                    stop.wait(1)
            supervisor.stopping()
            for thread in threads:
                thread.join(2)
            self.link.settle(1 if self.link.connected else 0)

    def _take_in(self) -> None:
        with self.gate.batch(_POLL_S) as events:
            if any(isinstance(event, Connected) for event in events):
                _log.info("serving the fleet %s through the broker at %s", self.config.fleet, self.config.broker)
                self._connections, self._connected_s = self._connections + 1, time.monotonic()
                self.link.publish(self._topics.hello, b"{}")
            arrivals = self.receiver.receive([event for event in events if isinstance(event, Message)])
        for arrival in arrivals:
            self._failure = None
            self._baselines.notice(arrival.content)
            self._publisher.supplier.notice(arrival)
        self._turned_s = time.monotonic()

    def _repeat(self, chore: Chore, period_s: float, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                chore(stop)
            except Exception as error:  # a chore must come round again, whatever went wrong
                self._complaints.add(
                    str(error) if isinstance(error, WorkError | InputError) else f"{chore.__name__}: {error!r}"
                )
                stop.wait(1)
            stop.wait(period_s)

    def _supply(self, _stop: threading.Event) -> None:
        """After each new connection the form is published again, since the broker may have lost it."""
        if self.link.connected:
            self._baselines.update()
            connections = self._connections
            if self._publisher.publish_new(form_anyway=connections != self._announced):
                self._announced = connections

    def _announce(self, stop: threading.Event) -> None:
        if self.link.connected:
            self._announcer.announce(self._connections, stop)

    def _has_listened(self) -> bool:
        """A device is silent, or gone, only if this server has been listening all the while."""
        return time.monotonic() - self._connected_s > self.config.silent_after_s and not self.problems()

    def _watch_twins(self, _stop: threading.Event) -> None:
        if self.link.connected:
            self._twins.update(self.config.silent_before() if self._has_listened() else None)

    def _notice_silence(self, _stop: threading.Event) -> None:
        if self.link.connected:
            events = silence.notice_silence(self.database, self.config.silent_before(), self._has_listened())
            for event in events:
                _log.warning("%s %s", event.member, event.text)
            if self._silences_told != (connections := self._connections):  # the broker may have lost them
                events, self._silences_told = silence.standing_silences(self.database), connections
            for event in events:
                self.link.settle(5, unconfirmed=1000)
                self.link.publish(self._topics.of("silence", event.member), msgspec.json.encode(event), retain=True)

    def _look_ahead(self, _stop: threading.Event) -> None:
        if self._looked_ahead != (connections := self._connections):  # the broker may have a new certificate
            self._looked_ahead = connections
            self._upkeep.look_again_soon()
        self.warnings = self._upkeep.warnings()

    def _prune(self, stop: threading.Event) -> None:
        """Thinning comes to each score once, and spares it if its spectrum is there. So it must follow the pruning."""
        if not (days := self.config.retention_days):
            return
        started = now()
        if count := retention.prune(self.database, started - timedelta(days=days), stop):
            _log.info("deleted %d spectra older than %g days", count, days)
        if self.config.thin_scores_after_days:
            days = max(days, self.config.thin_scores_after_days)
            if count := thin_scores(self.database, started - timedelta(days=days), stop):
                _log.info("thinned %d scores older than %g days", count, days)
