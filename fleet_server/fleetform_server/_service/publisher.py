"""Signing stored forms and baselines, and publishing them, retained."""

import logging
import secrets
import time

import msgspec

from fleetform._errors import WorkError
from fleetform._messages.limits import THIN_PACKET_BYTES, Limits
from fleetform._messages.link import Link
from fleetform._messages.pace import THIN_BYTES
from fleetform._messages.payloads import Receipt, fingerprint
from fleetform._messages.signed import Signed, sign
from fleetform._messages.topics import Topics
from fleetform_server._service.config import ServerConfig
from fleetform_server._service.supplier import Supplier, signed_baseline
from fleetform_server._store import baselines, forms
from fleetform_server._store.baselines import StoredBaseline
from fleetform_server._store.database import Database

_PATIENCE_S = 10.0
_BATCH = 200
_REPEAT_S = 600.0  # before the same large baseline is published whole again
_log = logging.getLogger(__name__)


class Publisher:
    """The database is the truth. Whoever is connected, a command or the running server, publishes what is new in it."""

    def __init__(self, config: ServerConfig, database: Database, link: Link) -> None:
        self._database, self._link = database, link
        self._topics, self._key = Topics(config.fleet), config.private_key()
        self.supplier = Supplier(database, link, self._topics, self._key)
        self._large: set[str] = set()  # fingerprints of the large baselines that were published lately
        self._large_since_s = time.monotonic()
        self._connection = 0  # the link's count, when publishing began

    def publish_new(self, form_anyway: bool = False) -> bool:
        """True once nothing is left to publish. Baselines go first, so that each is there when its form comes."""
        self._connection = self._link.connections
        if form_anyway or time.monotonic() - self._large_since_s > _REPEAT_S:
            self._large, self._large_since_s = set(), time.monotonic()
        if not self._publish_baselines():
            return False
        with self._database.read() as connection:
            version = forms.latest_version(connection)
            due = version is not None and (form_anyway or not forms.is_published(connection, version))
            form = forms.get_form(connection, version) if due else None
        if form is None:
            return True
        if not (self._send_form(form.version, form.body) and self._arrived()):
            return False
        with self._database.write() as connection:
            forms.mark_published(connection, form.version)
        return True

    def _publish_baselines(self) -> bool:
        while True:
            with self._database.read() as connection:
                batch = baselines.unpublished(connection, _BATCH)
            if not batch:
                return True
            if not (all(map(self._send_baseline, batch)) and self._arrived()):
                return False
            with self._database.write() as connection:
                baselines.mark_published(connection, batch)

    def _send_form(self, version: int, body: bytes) -> bool:
        """A hello makes those agents ask for it that cannot have it whole. If none can, the old one is withdrawn."""
        topic, payload = self._topics.form, sign(Signed("form", self._topics.fleet, version, body), self._key)
        if len(payload) <= self._link.room(topic):
            reaches_all = len(payload) <= Limits(THIN_PACKET_BYTES).room(topic)
            return self._link.publish(topic, payload, retain=True) and (reaches_all or self._say_hello())
        _log.warning(
            "form %d has %s bytes, and the Maximum Packet Size leaves room for %s. So agents fetch it in "
            "parts, which needs a running server; upgrade any agent that stays on an earlier form",
            version,
            f"{len(payload):,}",
            f"{self._link.room(topic):,}",
        )
        return self._link.publish(topic, b"", retain=True) and self._say_hello()

    def _say_hello(self) -> bool:
        return self._link.publish(self._topics.hello, b"{}")

    def _send_baseline(self, stored: StoredBaseline) -> bool:
        """Each status of an agent that lacks its baseline makes it due again. A large one would drown a thin link."""
        topic = self._topics.of("baseline", stored.member)
        payload = sign(signed_baseline(self._topics.fleet, stored), self._key)
        fits = len(payload) <= self._link.room(topic)
        if fits and len(payload) <= THIN_BYTES:
            return self._link.publish(topic, payload, retain=True)
        if (mark := fingerprint(payload)) not in self._large:
            if not self._link.publish(topic, payload if fits else b"", retain=True):
                return False
            self._large.add(mark)
        return self._link.publish(self._topics.of("receipt", stored.member), msgspec.json.encode(Receipt(news=True)))

    def _arrived(self) -> bool:
        """What was under way when a connection broke is lost, although the next has nothing left to confirm."""
        return self._link.settle(_PATIENCE_S) and not self._link.denial and self._link.connections == self._connection


def publish_now(config: ServerConfig, database: Database) -> None:
    """Connect just to publish what is new."""
    with Link(config.broker, f"{config.fleet}:command:{secrets.token_hex(6)}", quiet=True) as link:
        if not (link.settle(_PATIENCE_S / 2) and Publisher(config, database, link).publish_new()):
            cause = link.denial or link.problem or link.hindrance or "the broker did not answer"
            raise WorkError(
                f"stored, but not yet published: {cause}. `fleetform server run` publishes it as soon as it can"
            )
