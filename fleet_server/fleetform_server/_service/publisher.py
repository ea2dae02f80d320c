"""Signing stored forms and baselines, and publishing them, retained."""

import secrets

from fleetform._errors import WorkError
from fleetform._messages.link import Link
from fleetform._messages.signed import Signed, sign
from fleetform._messages.topics import Topics
from fleetform_server._service.config import ServerConfig
from fleetform_server._store import baselines, forms
from fleetform_server._store.database import Database

_PATIENCE_S = 10.0
_BATCH = 200


class Publisher:
    """The database is the truth. Whoever is connected, a command or the running server, publishes what is new in it."""

    def __init__(self, config: ServerConfig, database: Database, link: Link) -> None:
        self._database, self._link = database, link
        self._topics, self._key = Topics(config.fleet), config.private_key()

    def publish_new(self, form_anyway: bool = False) -> bool:
        """True once nothing is left to publish. Baselines go first, so that each is there when its form comes."""
        if not self._publish_baselines():
            return False
        with self._database.read() as connection:
            version = forms.latest_version(connection)
            due = version is not None and (form_anyway or not forms.is_published(connection, version))
            form = forms.get_form(connection, version) if due else None
        if form is None:
            return True
        if not (
            self._send(self._topics.form, Signed("form", self._topics.fleet, form.version, form.body))
            and self._arrived()
        ):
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
            for each in batch:
                content = Signed(
                    "baseline",
                    self._topics.fleet,
                    each.form_version,
                    each.body,
                    each.member,
                    each.commission,
                    each.frf_count,
                )
                if not self._send(self._topics.of("baseline", each.member), content):
                    return False
            if not self._arrived():
                return False
            with self._database.write() as connection:
                baselines.mark_published(connection, batch)

    def _send(self, topic: str, content: Signed) -> bool:
        return self._link.publish(topic, sign(content, self._key), retain=True)

    def _arrived(self) -> bool:
        return self._link.settle(_PATIENCE_S) and not self._link.denial


def publish_now(config: ServerConfig, database: Database) -> None:
    """Connect just to publish what is new."""
    with Link(config.broker, f"{config.fleet}:command:{secrets.token_hex(6)}", quiet=True) as link:
        if not (link.settle(_PATIENCE_S / 2) and Publisher(config, database, link).publish_new()):
            raise WorkError(
                f"stored, but not yet published: {link.denial or link.problem or 'the broker did not answer'}. "
                "`fleetform server run` publishes it as soon as it can"
            )
