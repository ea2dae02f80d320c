"""An MQTT 5 connection that keeps coming back.

Each connection is a new paho client with a clean session. So paho never queues while offline and never resends stale
state: what must arrive is sent again from disk.
"""

import logging
import random
import threading
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import closing

from fleetform._messages.broker import BrokerConfig
from fleetform._messages.inbox import Inbox
from fleetform._messages.limits import Limits
from fleetform._messages.pace import THIN_BYTES
from fleetform._messages.session import Experience, Message, Session

_MAX_UNCONFIRMED = 5000
_FIRST_RETRY_S, _LAST_RETRY_S = 0.2, 30.0
_OVERSIZE_S = 600.0  # for which a message that was too large stays a problem
_log = logging.getLogger(__name__)


class Connected:
    """The subscriptions stand. The broker may have lost everything, so publish retained state again."""


class Link:
    """Puts `Connected` and each `Message` that `admit` lets through into the inbox.

    `bulky` names the subscriptions whose messages may be large, and can be had in another way. Their retained messages
    are not asked for, and once one has blocked the link, large ones are declined.
    """

    def __init__(
        self,
        broker: BrokerConfig,
        client_id: str,
        inbox: Inbox | None = None,
        subscriptions: Sequence[str] = (),
        will: Message | None = None,
        admit: Callable[[Message], bool] = lambda _: True,
        quiet: bool = False,
        bulky: Collection[str] = (),
    ) -> None:
        broker.tls_context()  # bad files are a config error, not an outage
        self.problem: str | None = f"not yet connected to the broker at {broker}"
        self.connections = 0  # that have stood
        self._broker, self._client_id, self._inbox = broker, client_id, inbox
        self._subscriptions, self._will, self._admit = subscriptions, will, admit
        self._quiet = quiet  # the caller shows `problem` itself
        self._bulky, self._experience = bulky, Experience()
        self._limits = Limits(keepalive_s=broker.keepalive_s)  # of the latest connection that stood
        self._oversize: tuple[str, float] | None = None  # the complaint, and when
        self._session: Session | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="link", daemon=True)

    def __enter__(self) -> "Link":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        if self._session:
            self._session.end("stopped")
        self._thread.join(3)

    @property
    def connected(self) -> bool:
        session = self._session
        return session is not None and self.problem is None and session.ready and not session.ended

    @property
    def hindrance(self) -> str | None:
        """Which of the broker's limits is in the way, if one is."""
        found = self._limits.hindrances()
        if self._oversize and time.monotonic() - self._oversize[1] < _OVERSIZE_S:
            found.append(self._oversize[0])
        return "; ".join(found) or None

    @property
    def thin(self) -> bool:
        """The broker keeps packets over `THIN_PACKET_BYTES` from this client, since one has blocked the link."""
        return self._experience.thin

    @property
    def budget(self) -> int:
        """The bytes that may be under way without holding up an alarm."""
        return self._experience.pace.budget

    def room(self, topic: str) -> int:
        """The largest payload that the broker takes on a topic."""
        return min(self._limits.room(topic), self._experience.ceiling.payload_bytes)

    @property
    def unconfirmed(self) -> int:
        """Publishes that the broker has yet to answer."""
        return self._session.unconfirmed if self._session else 0

    @property
    def denial(self) -> str | None:
        """Why the broker refused a publish, if it has in the last minutes."""
        return self._session.denial if self._session else None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """QoS 1, if the broker has it. False if it was not sent; True is no promise that it arrives."""
        session = self._session
        if session is None or not self.connected or self.unconfirmed >= _MAX_UNCONFIRMED:
            return False
        if not self._fits(topic, payload):
            return False
        session.send(Message(topic, payload, retain), confirmed=True)
        return True

    def notify(self, topic: str, payload: bytes) -> None:
        """QoS 0, at half the cost, for what is asked for again if it is lost."""
        if (session := self._session) and self.connected and self._fits(topic, payload):
            session.send(Message(topic, payload), confirmed=False)

    def _fits(self, topic: str, payload: bytes) -> bool:
        """A packet over the limit would end the connection."""
        if len(payload) <= self._limits.room(topic):
            return True
        complaint = (
            f"a message of {len(payload):,} bytes for {topic} does not fit the broker's Maximum Packet Size of "
            f"{self._limits.packet_bytes:,}; raise that limit"
        )
        if not (self._oversize and time.monotonic() - self._oversize[1] < _OVERSIZE_S):
            _log.error("%s", complaint)
        self._oversize = (complaint, time.monotonic())
        return False

    def settle(self, timeout_s: float, unconfirmed: int = 0) -> bool:
        """Wait until the link is up and the broker has answered all but so many publishes."""
        deadline = time.monotonic() + timeout_s
        while not (self.connected and self.unconfirmed <= unconfirmed):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def _keep_connected(self) -> None:
        delay_s, reported = _FIRST_RETRY_S, None
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                reason = self._connect_once()
            except Exception as error:  # whatever it was, a new connection may do better
                reason = str(error) or type(error).__name__
            if self._stopping.is_set():
                return
            remedy = "check the [broker] table and the network"
            self.problem = f"no connection to the broker at {self._broker} ({reason}); {remedy}"
            if self._session and _was_of_use(self._session, time.monotonic() - started):
                delay_s, reported = _FIRST_RETRY_S, None
            if reason != reported and not self._quiet:
                _log.warning("%s; trying again", self.problem)
            self._session, reported = None, reason
            self._stopping.wait(delay_s * random.uniform(0.5, 1))  # jitter keeps a fleet from returning all at once
            delay_s = min(1.5 * delay_s, _LAST_RETRY_S)

    def _connect_once(self) -> str | None:
        """Connect, and return the reason once the connection has ended."""
        with closing(Session(self._client_id, self._subscriptions, self._experience, self._bulky)) as session:
            self._session = session
            session.connect(self._broker, self._will)
            try:
                self._serve(session)
            finally:
                self._learn_from_loss(session.largest_lost)
            return session.ended

    def _serve(self, session: Session) -> None:
        announced = denied = False
        while not (session.ended or self._stopping.is_set()):
            messages = session.turn()
            if session.ready and not announced:
                self._adopt(session.limits)
                self.connections += 1
                self.problem, announced = None, True
                if self._inbox:
                    self._inbox.put(Connected())
            if session.denial and not denied:
                _log.error("%s", session.denial)
            denied = session.denial is not None
            self._hand_over(messages)

    def _adopt(self, limits: Limits) -> None:
        changed, self._limits = limits != self._limits, limits
        if changed and not self._quiet:
            differences = ", ".join(limits.differences(self._broker.keepalive_s))
            _log.info("keeping within the broker's limits: %s", differences or "it has lifted them")
            for hindrance in limits.hindrances():
                _log.warning("%s", hindrance)

    def _learn_from_loss(self, size: int) -> None:
        self._experience.pace.broke(size)
        if self._experience.ceiling.lost(size) and not self._stopping.is_set():
            _log.warning(
                "a packet of %s bytes did not arrive, and nor did the large one before it: the link keeps breaking, or "
                "the broker has a packet size that it does not announce. For an hour, packets keep to half that",
                f"{size:,}",
            )

    def _hand_over(self, messages: list[Message]) -> None:
        """If the inbox stays full they are dropped, since the broker must go on hearing from this client."""
        deadline = time.monotonic() + 2
        for message in messages:
            if self._inbox and message.payload and self._admit(message):  # an empty one only clears a retained topic
                self._inbox.put(message, len(message.payload), max(0.0, deadline - time.monotonic()))


def _was_of_use(session: Session, lasted_s: float) -> bool:
    """If so, the next connection is tried at once. A broker that drops each one straight away is spared that."""
    return session.ready and (lasted_s > 2 or session.answered_bytes > THIN_BYTES)
