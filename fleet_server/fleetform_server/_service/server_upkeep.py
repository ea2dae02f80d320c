"""The server's warnings of upkeep: those of any daemon, and the broker's certificate, which nobody else watches."""

import socket
import time

from fleetform._errors import InputError
from fleetform._messages.broker import BrokerConfig
from fleetform._messages.payloads import now
from fleetform._units import HOUR_S
from fleetform._upkeep import Upkeep, Validity, validities, validity_of
from fleetform_server._store.database import Database

_ASK_EVERY_S = 6 * HOUR_S  # each time leaves a few lines in the broker's log
_PATIENCE_S = 2.0


class ServerUpkeep(Upkeep):
    """PostgreSQL's disk can't be seen from here."""

    def __init__(self, broker: BrokerConfig, database: Database) -> None:
        super().__init__(broker, database.file.parent if database.file else None)
        self._brokers_own: Validity | None = None
        self._asked_s: float | None = None

    def look(self) -> dict[str, str]:
        if self._asked_s is None or time.monotonic() - self._asked_s >= _ASK_EVERY_S:
            self._asked_s = time.monotonic()
            self._brokers_own = _ask_the_broker(self._broker) or self._brokers_own
        found = super().look()
        if self._brokers_own and (ending := self._brokers_own.ending(now())):
            found["broker"] = (
                f"the certificate of the broker at {self._broker} {ending}; issue a new one, as `fleetform site "
                "renew` does, and restart the broker"
            )
        return found

    def look_again_soon(self) -> None:
        self._asked_s = None
        super().look_again_soon()


def _ask_the_broker(broker: BrokerConfig) -> Validity | None:
    """By a handshake, since its files are not ours to read, and a renewed one counts only once it is in use.

    A certificate from another authority than the server's own, as a hosted broker has, is its owner's to renew.
    """
    if not (broker.tls and (own := validities(broker.certificate))):
        return None
    try:
        context = broker.tls_context()
        assert context is not None
        with (
            socket.create_connection((broker.host, broker.port), _PATIENCE_S) as plain,
            context.wrap_socket(plain, server_hostname=broker.host) as secured,
        ):
            shown = validity_of(secured.getpeercert(binary_form=True) or b"")
    except (OSError, ValueError, IndexError, InputError):  # the server's own connection reports the cause
        return None
    return shown if shown.issuer == own[0].issuer else None
