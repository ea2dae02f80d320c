"""Taking retained messages from the broker over a connection of their own.

A retained message is one packet, and nothing passes it on its connection. On a thin link it may take minutes.
"""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import closing

from msgspec.structs import replace

from fleetform._messages.broker import BrokerConfig
from fleetform._messages.inbox import Inbox
from fleetform._messages.parts import is_part
from fleetform._messages.session import Experience, Session

_KEEPALIVE_S = 1200  # the longest that AWS IoT allows; the largest packet takes 240 s at 64 kbit/s
_log = logging.getLogger(__name__)


class RetainedFetch:
    """One attempt. It lasts until the last of `topics` has come, the connection breaks, or it is stopped."""

    def __init__(self, broker: BrokerConfig, client_id: str, topics: Sequence[str], inbox: Inbox) -> None:
        self.started_s = time.monotonic()
        self.complete = False
        self._broker, self._topics, self._inbox = replace(broker, keepalive_s=_KEEPALIVE_S), topics, inbox
        self._session = Session(client_id, topics, Experience())
        self._thread = threading.Thread(target=self._fetch, name="retained", daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def subscribed(self) -> bool:
        return self._session.ready

    @property
    def busy_s(self) -> float:
        """For how long it kept the link busy."""
        return self._session.receiving_s

    def stop(self) -> None:
        self._session.end("stopped")

    def _fetch(self) -> None:
        try:
            with closing(self._session) as session:
                session.connect(self._broker, None)
                while not (session.ended or self.complete):
                    for message in session.turn():
                        if message.payload and not is_part(message.payload):  # the main connection has those
                            self._inbox.put(message, len(message.payload), timeout_s=10)
                            self.complete = self.complete or message.topic == self._topics[-1]
        except Exception as error:  # the main connection tells the user of an outage
            _log.debug("the retained form was not fetched: %s", error)
