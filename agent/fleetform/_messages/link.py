"""An MQTT 5 connection that keeps coming back.

Each connection is a new paho client with a clean session. So paho never queues while offline and never resends stale
state: what must arrive is sent again from disk. Callbacks only enqueue, since an exception would end paho's thread.
"""

import logging
import random
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from fleetform._errors import InputError
from fleetform._messages.broker import BrokerConfig
from fleetform._messages.inbox import Inbox
from fleetform._messages.payloads import MAX_MESSAGE_BYTES

MAX_PACKET_BYTES = MAX_MESSAGE_BYTES + 1000
_MAX_UNCONFIRMED = 5000
_FIRST_RETRY_S, _LAST_RETRY_S = 0.2, 30.0
_log = logging.getLogger(__name__)


class Connected:
    """The subscriptions stand. The broker may have lost everything, so publish retained state again."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class Link:
    """Puts `Connected` and each `Message` that `admit` lets through into the inbox."""

    def __init__(
        self,
        broker: BrokerConfig,
        client_id: str,
        inbox: Inbox | None = None,
        subscriptions: Sequence[str] = (),
        will: Message | None = None,
        admit: Callable[[Message], bool] = lambda _: True,
        quiet: bool = False,
    ) -> None:
        broker.tls_context()  # bad files are a config error, not an outage
        self.problem: str | None = f"not yet connected to the broker at {broker}"
        self._broker, self._client_id, self._inbox = broker, client_id, inbox
        self._subscriptions, self._will, self._admit = subscriptions, will, admit
        self._quiet = quiet  # the caller shows `problem` itself
        self._session: _Session | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="link", daemon=True)

    def __enter__(self) -> "Link":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        if self._session:
            self._session.ended.set()
        self._thread.join(3)

    @property
    def connected(self) -> bool:
        return self._session is not None and self._session.ready.is_set() and not self._session.ended.is_set()

    @property
    def unconfirmed(self) -> int:
        """Publishes that the broker has yet to answer."""
        return self._session.sent - self._session.answered if self._session else 0

    @property
    def denial(self) -> str | None:
        """Why the broker refused a publish, if it has in the last minutes."""
        return self._session.denial() if self._session else None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """QoS 1. False if it was not sent; True is no promise that it arrives."""
        session = self._session
        if session is None or not self.connected or self.unconfirmed >= _MAX_UNCONFIRMED:
            return False
        session.sent += 1
        session.topics[session.client.publish(topic, payload, 1, retain).mid % _MAX_UNCONFIRMED] = topic
        return True

    def notify(self, topic: str, payload: bytes) -> None:
        """QoS 0, at half the cost, for what is asked for again if it is lost."""
        if (session := self._session) and self.connected:
            session.client.publish(topic, payload)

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
            except (OSError, InputError, UnicodeError) as error:
                reason = str(error)
            if self._stopping.is_set():
                return
            self.problem = (
                f"no connection to the broker at {self._broker} ({reason}); check the [broker] table and the network"
            )
            if time.monotonic() - started > 2 and self._session and self._session.ready.is_set():
                delay_s, reported = _FIRST_RETRY_S, None
            if reason != reported and not self._quiet:
                _log.warning("%s; trying again", self.problem)
            self._session, reported = None, reason
            self._stopping.wait(delay_s * random.uniform(0.5, 1))  # jitter keeps a fleet from returning all at once
            delay_s = min(1.5 * delay_s, _LAST_RETRY_S)

    def _connect_once(self) -> str:
        """Connect, and return the reason once the connection has ended."""
        broker = self._broker
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=mqtt.MQTTv5, reconnect_on_failure=False
        )
        session = self._session = _Session(client, self._subscriptions)
        client.on_message = self._on_message
        if context := broker.tls_context():  # loaded anew, so that a renewed certificate needs no restart
            client.tls_set_context(context)
        if broker.username:
            client.username_pw_set(broker.username, broker.password.reveal() if broker.password else None)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, 1, retain=True)
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = MAX_PACKET_BYTES
        client.connect(broker.host, broker.port, broker.keepalive_s, clean_start=True, properties=properties)
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        try:
            deadline = time.monotonic() + 30
            while not session.ready.wait(0.01) and not session.ended.is_set() and time.monotonic() < deadline:
                pass
            if self.connected:
                self.problem = None
                _log.debug("connected to the broker at %s", broker)
                if self._inbox:
                    self._inbox.put(Connected())
                self._watch(session)
        finally:
            session.ended.set()
            client.disconnect()
            client.loop_stop()
        return session.reason

    def _watch(self, session: "_Session") -> None:
        denied = False
        while not (session.ended.wait(1) or self._stopping.is_set()) and session.is_alive():
            if (denial := session.denial()) and not denied:
                _log.error("%s", denial)
            denied = denial is not None

    def _on_message(self, _client: object, _data: object, received: mqtt.MQTTMessage) -> None:
        try:
            message = Message(received.topic, bytes(received.payload), received.retain)
        except UnicodeDecodeError:
            return
        if self._inbox and message.payload and self._admit(message):  # an empty one only clears a retained topic
            self._inbox.put(message, len(message.payload), timeout_s=2)


class _Session:
    """One connection, and paho's callbacks for it."""

    def __init__(self, client: mqtt.Client, subscriptions: Sequence[str]) -> None:
        self.client, self._subscriptions = client, subscriptions
        self.ready, self.ended = threading.Event(), threading.Event()
        self.reason = "no answer"
        self.sent = self.answered = 0
        self.topics: dict[int, str] = {}
        self._denied: tuple[int, str, float] | None = None
        self._network: threading.Thread | None = None
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect, client.on_publish = self._on_disconnect, self._on_publish

    def is_alive(self) -> bool:
        """paho's own `is_connected` stays true after its thread has died."""
        return self._network is not None and self._network.is_alive()

    def denial(self) -> str | None:
        if self._denied is None or time.monotonic() - self._denied[2] > 600:
            return None
        topic = self.topics.get(self._denied[0] % _MAX_UNCONFIRMED, "a topic")
        return f"the broker refused a publish to {topic} ({self._denied[1]}); check its ACL and this client's name"

    def _on_connect(self, client: mqtt.Client, _data: object, _flags: object, code: Any, _properties: object) -> None:
        self._network = threading.current_thread()
        if code.is_failure:
            self._end(f"refused: {code}")
            return
        if self._subscriptions:
            client.subscribe([(topic, 1) for topic in self._subscriptions])
        else:
            self.ready.set()

    def _on_subscribe(self, _client: object, _data: object, _mid: int, codes: list[Any], _properties: object) -> None:
        if refused := [code for code in codes if code.is_failure]:
            self._end(f"subscription refused: {refused[0]}")
        else:
            self.ready.set()

    def _on_disconnect(self, _client: object, _data: object, _flags: object, code: Any, _properties: object) -> None:
        self._end(
            f"closed: {code}" if self.ready.is_set() else "closed at once, as for a missing or revoked certificate"
        )

    def _on_publish(self, _client: object, _data: object, mid: int, code: Any, _properties: object) -> None:
        if code.is_failure:
            self._denied = (mid, str(code), time.monotonic())
        self.answered += 1

    def _end(self, reason: str) -> None:
        if not self.ended.is_set():
            self.reason = reason
            self.ended.set()
