"""The fleet server's main loop."""

import logging
import secrets
import threading
import time

from fleetform._daemon.systemd import Supervisor
from fleetform._errors import WorkError
from fleetform._messages.complaints import Complaints
from fleetform._messages.inbox import Inbox
from fleetform._messages.link import Connected, Link, Message
from fleetform._messages.payloads import Alarm
from fleetform._messages.topics import Topics
from fleetform_server._service.baseline_keeper import BaselineKeeper
from fleetform_server._service.config import ServerConfig
from fleetform_server._service.publisher import Publisher
from fleetform_server._service.receiver import RateLimit, Receiver
from fleetform_server._store.database import Database

_INBOX_BYTES = 2**25
_POLL_S = 0.5
_log = logging.getLogger(__name__)


class Server:
    def __init__(self, config: ServerConfig, database: Database) -> None:
        self._config, self._topics = config, Topics(config.fleet)
        self._inbox, self._complaints = Inbox(_INBOX_BYTES), Complaints(_log)
        self.rate_limit = RateLimit()
        subscriptions = [self._topics.of("event"), self._topics.of("status"), self._topics.of("frf")]
        client_id = f"{config.fleet}:server:{secrets.token_hex(6)}"
        self.link = Link(config.broker, client_id, self._inbox, subscriptions, admit=self.rate_limit.admit)
        self.receiver = Receiver(database, self.link, self._topics)
        self._publisher = Publisher(config, database, self.link)
        self._baselines = BaselineKeeper(database)
        self._broker_is_new = False
        self._polled_s = 0.0

    def run(self, stop: threading.Event) -> None:
        supervisor = Supervisor()
        with self.link:
            supervisor.ready()
            while not stop.is_set():
                try:
                    self._turn()
                    supervisor.progress(time.monotonic())
                except WorkError as error:
                    self._complaints.add(str(error))
                    stop.wait(1)
            supervisor.stopping()
            self.link.settle(1 if self.link.connected else 0)

    def _turn(self) -> None:
        events = self._inbox.take(_POLL_S / 2)
        if any(isinstance(event, Connected) for event in events):
            _log.info("serving the fleet %s through the broker at %s", self._config.fleet, self._config.broker)
            self._broker_is_new = True
            self.link.publish(self._topics.hello, b"{}")
        for arrival in self.receiver.receive([event for event in events if isinstance(event, Message)]):
            self._baselines.notice(arrival.content)
            if isinstance(arrival.content, Alarm):
                _log.warning("%s %r", arrival.content.member, arrival.content.summary())
        if self.link.connected and time.monotonic() - self._polled_s > _POLL_S:
            self._polled_s = time.monotonic()
            self._baselines.update()
            self._broker_is_new &= not self._publisher.publish_new(form_anyway=self._broker_is_new)
