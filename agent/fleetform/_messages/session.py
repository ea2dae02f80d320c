"""One MQTT 5 connection, from its start to its end.

One thread drives paho, through its interface for outside event loops. paho's own loop spends two `select` calls and a
TCP segment on each message; this one reads all that has come, and then writes all that is due.
"""

import contextlib
import selectors
import socket
import ssl
import struct
import time
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, cast

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from fleetform._messages.broker import BrokerConfig
from fleetform._messages.limits import MAX_PACKET_BYTES, THIN_PACKET_BYTES, Limits
from fleetform._messages.pace import MOMENT_S, THIN_BYTES, Ceiling, Pace

_TURN_MESSAGES, _TURN_BYTES = 100, 2**19
_ANSWER_S = 30.0
_DENIAL_S = 600.0
_BLOCKED_S = 2 * MOMENT_S  # that one packet may take to come in, if it could come in parts instead
# Reason codes. paho gives the first for a socket that closes.
_UNSPECIFIED, _NOT_AUTHORIZED, _NO_RETAIN, _NO_QOS = 0x80, 0x87, 0x9A, 0x9B


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class Experience:
    """What connections have shown of the link and the broker, for the next one to go by."""

    def __init__(self) -> None:
        self.pace, self.ceiling = Pace(), Ceiling()
        self.will_limits = Limits()  # a will is sent before the CONNACK, so a refusal must tell these
        self.thin = False  # a packet that was coming in has blocked the link


class _Sent(NamedTuple):
    topic: str
    size: int
    time_s: float
    # The link's speed is what was answered since the last answer before it, over the time since that answer. The time
    # since it was sent would flatter the link, since the packet ahead of it may have nearly crossed by then.
    answered_bytes: int
    answered_s: float


class Session:
    """Its thread calls `connect`, then `turn` until it has `ended`, then `close`. Any thread may call the rest."""

    def __init__(
        self, client_id: str, subscriptions: Sequence[str], experience: Experience, bulky: Collection[str] = ()
    ) -> None:
        self.limits = Limits()
        self.answered_bytes = 0  # of all its publishes
        self.receiving_s = 0.0  # for how long bytes have been coming, without the pauses
        self._heard_s = time.monotonic()  # when they last came
        self._experience, self._bulky = experience, bulky
        self.ready = False  # from when the subscriptions stand
        self.ended: str | None = None  # the reason
        self._subscriptions, self._started_s = subscriptions, time.monotonic()
        self._received: list[Message] = []
        self._publishes: deque[Message] = deque()
        self._notices: deque[Message] = deque()
        self._unanswered: dict[int, _Sent] = {}  # by packet id, the oldest first
        self._answered_s = 0.0  # when the last answer came, or else the link was last idle
        self._stalled = False
        self._packet_began_s: float | None = None  # when the bytes of a packet that is not yet whole began to come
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
        unwritten = not self.limits.qos and self._client.want_write()  # at QoS 0, being written is all the answer
        return len(self._publishes) + len(self._unanswered) + unwritten

    @property
    def largest_lost(self) -> int:
        """The bytes of the largest publish that has had no answer. Only for the session's own thread."""
        return max((sent.size for sent in self._unanswered.values()), default=0)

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
            allowed = self._experience.will_limits
            client.will_set(will.topic, will.payload, allowed.qos, allowed.retain)
        self.limits = Limits(keepalive_s=broker.keepalive_s)
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = THIN_PACKET_BYTES if self._experience.thin else MAX_PACKET_BYTES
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
                self._note_bytes()
                self._read()
            self._client.loop_misc()
            self._end_if_blocked()
            self._end_if_stalled()
        if not self.ready and time.monotonic() - self._started_s > _ANSWER_S:
            self.end("no answer")
        received, self._received = self._received, []
        return received

    def close(self) -> None:
        self.end("closed")
        with contextlib.suppress(OSError), self._selector, self._bell, self._ear:
            if connection := self._client.socket():
                with contextlib.closing(connection):
                    if self._stalled:  # drop what the kernel still holds, or it would take the next connection's link
                        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                        return
                    self._write()
                    self._client.disconnect()
                    self._client.loop_write()

    def _note_bytes(self) -> None:
        """After a pause they count as a new packet, since the answer to a ping ends with no callback."""
        now_s = time.monotonic()
        paused = now_s - self._heard_s > MOMENT_S
        if paused or self._packet_began_s is None:
            self._packet_began_s = now_s
        if not paused:
            self.receiving_s += now_s - self._heard_s
        self._heard_s = now_s

    def _end_if_blocked(self) -> None:
        """Nothing passes a packet on its connection, so a large form would hold up every receipt."""
        taken_s = self._heard_s - (self._packet_began_s or self._heard_s)
        if self._bulky and not self._experience.thin and taken_s > _BLOCKED_S:
            self._experience.thin = self._stalled = True
            self.end("a large message was blocking the link; from now on, those are fetched in parts")

    def _end_if_stalled(self) -> None:
        """Behind a packet that is too large for the link, in either direction, only a new connection frees an alarm."""
        oldest = next(iter(self._unanswered.values()), None)
        if oldest and time.monotonic() - oldest.time_s > self.limits.keepalive_s:
            self._stalled = True
            self._experience.pace.stalled()
            self.end(f"a publish had no answer within the keep-alive of {self.limits.keepalive_s} s")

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
        client, limits = self._client, self.limits
        while self._publishes and len(self._unanswered) < limits.in_flight:
            topic, payload, retain = self._publishes[0]
            mid = client.publish(topic, payload, limits.qos, retain and limits.retain).mid
            if limits.qos:
                now_s = time.monotonic()
                if not self._unanswered:
                    self._answered_s = now_s
                self._unanswered[mid] = _Sent(topic, len(payload), now_s, self.answered_bytes, self._answered_s)
            self._publishes.popleft()  # last, so that `unconfirmed` never misses it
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

    def _on_connect(self, client: mqtt.Client, _data: object, _flags: object, code: Any, properties: object) -> None:
        if code.is_failure:
            allowed = self._experience.will_limits
            self._experience.will_limits = allowed._replace(
                qos=0 if code.value == _NO_QOS else allowed.qos, retain=allowed.retain and code.value != _NO_RETAIN
            )
            self.end(f"refused: {code}")
            return
        self.limits = self._experience.will_limits = Limits.announced(properties, self.limits.keepalive_s)
        if self._subscriptions:
            client.subscribe([(topic, self._options_for(topic)) for topic in self._subscriptions])
        else:
            self.ready = True

    def _options_for(self, topic: str) -> SubscribeOptions:
        if topic not in self._bulky:
            return SubscribeOptions(self.limits.qos)
        # At QoS 0, a message that the broker leaves out as too large cannot use up its quota of messages in flight.
        qos = 0 if self._experience.thin else self.limits.qos
        return SubscribeOptions(qos, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)

    def _on_subscribe(self, _client: object, _data: object, _mid: int, codes: list[Any], _properties: object) -> None:
        if refused := [code for code in codes if code.is_failure]:
            self.end(f"subscription refused: {refused[0]}")
        else:
            self.ready = True

    def _on_message(self, _client: object, _data: object, received: mqtt.MQTTMessage) -> None:
        self._packet_began_s = None
        try:
            self._received.append(Message(received.topic, bytes(received.payload), received.retain))
        except UnicodeDecodeError:
            return

    def _on_publish(self, _client: object, _data: object, mid: int, code: Any, _properties: object) -> None:
        sent, self._packet_began_s = self._unanswered[mid], None
        if code.is_failure and code.value != _NOT_AUTHORIZED and sent.size > THIN_BYTES:
            self.end(f"the broker refused a packet of {sent.size:,} bytes ({code})")  # which counts as lost
            return
        self.answered_bytes, self._answered_s = self.answered_bytes + sent.size, time.monotonic()
        self._experience.pace.crossed(self.answered_bytes - sent.answered_bytes, self._answered_s - sent.answered_s)
        self._experience.ceiling.arrived(sent.size)
        if code.is_failure:
            refusal = f"the broker refused a publish to {sent.topic} ({code})"
            self._denied = (f"{refusal}; check its ACL and this client's name", time.monotonic())
        del self._unanswered[mid]

    def _on_disconnect(self, _client: object, _data: object, _flags: object, code: Any, _properties: object) -> None:
        if code.value != _UNSPECIFIED:
            self.end(f"closed: {code}")
        elif self.ready:
            self.end("cut off by the network or the broker, with no reason given")
        else:
            self.end("closed at once, as for a missing or revoked certificate")
