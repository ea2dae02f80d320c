"""Publishing each group's advisory, retained."""

import logging
import secrets
import threading

import msgspec

from fleetform._messages.link import Link
from fleetform._messages.topics import Topics
from fleetform_server._service.config import ServerConfig
from fleetform_server._store.advisories import latest_advisories
from fleetform_server._store.database import Database

_PATIENCE_S = 10.0
_RETRY_S = 30.0
_log = logging.getLogger(__name__)


class Announcer:
    """It connects for itself. A broker with the rules of an older site refuses advisories, and that must not make the
    server's own link look broken.
    """

    def __init__(self, config: ServerConfig, database: Database) -> None:
        self.problem: str | None = None
        self._config, self._database = config, database
        self._told = self._connections = 0

    def announce(self, connections: int, stop: threading.Event) -> None:
        """What is new, or all again if the server's count of `connections` has grown: the broker may have lost it."""
        with self._database.read() as connection:
            due = latest_advisories(connection, after=self._told if connections == self._connections else 0)
        if due and (failure := self._publish({each.group: msgspec.json.encode(each) for each in due.values()})):
            if self.problem != (problem := f"advisories are not published: {failure}"):
                _log.error("%s", problem)
            self.problem = problem
            stop.wait(_RETRY_S)
            return
        self.problem, self._told, self._connections = None, max([self._told, *due]), connections

    def _publish(self, payloads: dict[str, bytes]) -> str | None:
        fleet = self._config.fleet
        with Link(self._config.broker, f"{fleet}:advisories:{secrets.token_hex(6)}", quiet=True) as link:
            sent = all(
                link.settle(_PATIENCE_S, unconfirmed=1000)
                and link.publish(Topics(fleet).of("advisory", group), payload, retain=True)
                for group, payload in payloads.items()
            )
            arrived = sent and link.settle(_PATIENCE_S)
            if link.denial:
                return "the broker refuses them; run `fleetform site update`, and restart Mosquitto"
            return None if arrived else link.problem or "the broker did not answer"
