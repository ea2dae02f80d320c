"""One MQTT 5 connection, from its start to its end.

One thread drives paho, through its interface for outside event loops. paho's own loop spends two `select` calls and a
TCP segment on each message; this one reads all that has come, and then writes all that is due.
"""

import contextlib
import selectors
import socket
import ssl
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from fleetform._messages.broker import BrokerConfig
from fleetform._messages.payloads import MAX_MESSAGE_BYTES

MAX_PACKET_BYTES = MAX_MESSAGE_BYTES + 1000
_TURN_MESSAGES, _TURN_BYTES = 100, 2**19
_ANSWER_S = 30.0
_DENIAL_S = 600.0


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class Session:
    """Its thread calls `connect`, then `turn` until it has `ended`, then `close`. Any thread may call the rest."""

    def __init__(self, client_id: str, subscriptions: Sequence[str]) -> None:
        self.ready = False  # from when the subscriptions stand
        self.ended: str | None = None  # the reason
        self._subscriptions, self._started_s = subscriptions, time.monotonic()
        self._received: list[Message] = []
        self._publishes: deque[Message] = deque()
        self._notices: deque[Message] = deque()
        self._unanswered: dict[int, str] = {}  # topics, by packet id
        self._denied = ("", -float("inf"))  # and when
        self._selector = selectors.DefaultSelector()
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._rung = False
        self._client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=mqtt.MQTTv5, reconnect_on_failure=False
        )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        client.on_socket_register_write = lambda *_: None  # without one, paho writes each packet at once

    @property
    def unconfirmed(self) -> int:
        return len(self._publishes) + len(self._unanswered)

    @property
    def denial(self) -> str | None:
        text, then_s = self._denied
        return text if time.monotonic() - then_s < _DENIAL_S else None

    def send(self, message: Message, confirmed: bool) -> None:
        (self._publishes if confirmed else self._notices).append(message)
        self._ring()

    def end(self, reason: str) -> None:
        self.ended = self.ended or reason
        self._ring()

    def connect(self, broker: BrokerConfig, will: Message | None) -> None:
        client = self._client
        if context := broker.tls_context():  # loaded anew, so that a renewed certificate needs no restart
            client.tls_set_context(context)
        if broker.username:
            client.username_pw_set(broker.username, broker.password.reveal() if broker.password else None)
        if will:
            client.will_set(will.topic, will.payload, 1, retain=True)
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = MAX_PACKET_BYTES
        client.connect(broker.host, broker.port, broker.keepalive_s, clean_start=True, properties=properties)
        self._socket = cast(socket.socket, client.socket())
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._selector.register(self._ear, selectors.EVENT_READ)

    def turn(self) -> list[Message]:
        """Write what is due, wait up to a second, and return what has come."""
        self._write()
        if not self.ended:
            self._selector.modify(
                self._socket, selectors.EVENT_READ | selectors.EVENT_WRITE * self._client.want_write()
            )
            decrypted = isinstance(self._socket, ssl.SSLSocket) and self._socket.pending()
            woken_by = {key.fileobj for key, _ in self._selector.select(0 if decrypted else 1)}
            if self._ear in woken_by:
                self._ear.recv(4096)
                self._rung = False
            if decrypted or self._socket in woken_by:
                self._read()
            self._client.loop_misc()
        if not self.ready and time.monotonic() - self._started_s > _ANSWER_S:
            self.end("no answer")
        received, self._received = self._received, []
        return received

    def close(self) -> None:
        self.end("closed")
        with contextlib.suppress(OSError), self._selector, self._bell, self._ear:
            if connection := self._client.socket():
                with contextlib.closing(connection):
                    self._write()
                    self._client.disconnect()
                    self._client.loop_write()

    def _ring(self) -> None:
        if not self._rung:
            self._rung = True
            with contextlib.suppress(OSError):  # it has been closed
                self._bell.send(b"!")

    def _read(self) -> None:
        """paho reads one packet at each call."""
        size = 0
        for count in range(1, _TURN_MESSAGES + 1):
            self._client.loop_read()
            if len(self._received) < count or (size := size + len(self._received[-1].payload)) > _TURN_BYTES:
                return

    def _write(self) -> None:
        client = self._client
        while self._publishes:  # it leaves the queue last, so that `unconfirmed` never misses it
            topic, payload, retain = self._publishes[0]
            self._unanswered[client.publish(topic, payload, 1, retain).mid] = topic
            self._publishes.popleft()
        while self._notices:
            topic, payload, _ = self._notices.popleft()
            client.publish(topic, payload)
        if client.want_write():
            client.on_publish = None  # paho would call it for each notice, although no broker answers those
            self._cork(True)
            client.loop_write()
            self._cork(False)
            client.on_publish = self._on_publish

    def _cork(self, on: bool) -> None:
        """Small packets then share a segment. Only Linux has this."""
        with contextlib.suppress(OSError, AttributeError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)

    def _on_connect(self, client: mqtt.Client, _data: object, _flags: object, code: Any, _properties: object) -> None:
        if code.is_failure:
            self.end(f"refused: {code}")
        elif self._subscriptions:
            client.subscribe([(topic, 1) for topic in self._subscriptions])
        else:
            self.ready = True

    def _on_subscribe(self, _client: object, _data: object, _mid: int, codes: list[Any], _properties: object) -> None:
        if refused := [code for code in codes if code.is_failure]:
            self.end(f"subscription refused: {refused[0]}")
        else:
            self.ready = True

    def _on_message(self, _client: object, _data: object, received: mqtt.MQTTMessage) -> None:
        try:
            self._received.append(Message(received.topic, bytes(received.payload), received.retain))
        except UnicodeDecodeError:
            return

    def _on_publish(self, _client: object, _data: object, mid: int, code: Any, _properties: object) -> None:
        if code.is_failure:
            refusal = f"the broker refused a publish to {self._unanswered[mid]} ({code})"
            self._denied = (f"{refusal}; check its ACL and this client's name", time.monotonic())
        del self._unanswered[mid]

    def _on_disconnect(self, _client: object, _data: object, _flags: object, code: Any, _properties: object) -> None:
        self.end(f"closed: {code}" if self.ready else "closed at once, as for a missing or revoked certificate")
