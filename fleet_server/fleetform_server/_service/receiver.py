"""Checking agents' messages, storing them, and only then confirming them."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import msgspec

from fleetform._errors import InputError
from fleetform._messages.complaints import Complaints
from fleetform._messages.link import Link
from fleetform._messages.parts import is_part
from fleetform._messages.payloads import (
    Alarm,
    FrfMessage,
    NewerFormatError,
    Receipt,
    Status,
    decode_event,
    decode_frf,
    decode_json,
    fingerprint,
    now,
    subject_of,
)
from fleetform._messages.session import Message
from fleetform._messages.topics import Topics, is_name, split_topic
from fleetform._terminal import printable
from fleetform_server._service.joiner import Joiner
from fleetform_server._store.database import Database
from fleetform_server._store.intake import Arrival, store

_PER_RECEIPT = 40
_DECODERS: dict[str, Callable[[bytes], FrfMessage | Alarm | Status]] = {
    "event": decode_event,
    "status": partial(decode_json, kind=Status),
    "frf": decode_frf,
}
_log = logging.getLogger(__name__)


class Receiver:
    def __init__(self, database: Database, link: Link, topics: Topics) -> None:
        self.complaints = Complaints(_log)
        self._database, self._link, self._topics = database, link, topics
        self._joiner = Joiner(database, self.complaints)

    def receive(self, messages: Sequence[Message]) -> list[Arrival]:
        """One transaction for the whole batch. If it fails, no receipt goes out, and the agents send again."""
        arrivals = []
        answers: dict[str, dict[str, str | None]] = defaultdict(dict)
        for message in self._whole(messages, answers):
            (kind, member), mark = split_topic(message.topic), fingerprint(message.payload)
            refusal = None
            try:
                arrivals.append(
                    Arrival(_decode(kind, member, message.payload), message.payload, mark, message.retained)
                )
            except InputError as error:
                self.complaints.add(f"{message.topic}: {error}")
                if isinstance(error, NewerFormatError) or not is_name(member):
                    continue
                refusal = repr(str(error))[1:200]
            if kind != "status":
                answers[member][mark] = refusal
        if arrivals:
            with self._database.write() as connection:
                new_alarms = store(connection, arrivals, now())
            for alarm in new_alarms:
                _log.warning("%s %s", subject_of(alarm), printable(alarm.summary()))
        for member, answer in answers.items():
            self._confirm(member, list(answer.items()))
            self._joiner.forget(member, answer)
        return arrivals

    def _whole(self, messages: Sequence[Message], answers: dict[str, dict[str, str | None]]) -> list[Message]:
        """The messages that came whole, and those that these parts complete. The other parts are answered."""
        parts: list[Message] = []
        whole: list[Message] = []
        for message in messages:
            (parts if is_part(message.payload) and split_topic(message.topic)[0] == "frf" else whole).append(message)
        outcome = self._joiner.take(parts)
        for member, mark in outcome.stored:
            answers[member][mark] = None
        for (member, mark), held in outcome.held.items():
            self._link.notify(self._topics.of("receipt", member), msgspec.json.encode(Receipt(held={mark: held})))
        # An agent sends nothing newer until a message in parts is confirmed, so these come last.
        return whole + [Message(self._topics.of("frf", each.member), data) for each, data in outcome.complete.items()]

    def _confirm(self, member: str, answers: list[tuple[str, str | None]]) -> None:
        """In as many receipts as the broker's packets need."""
        topic = self._topics.of("receipt", member)
        if len(answers) <= _PER_RECEIPT:
            stored = tuple(mark for mark, why in answers if not why)
            payload = msgspec.json.encode(Receipt(stored, {mark: why for mark, why in answers if why}))
            if len(answers) == 1 or len(payload) <= self._link.room(topic):
                self._link.notify(topic, payload)
                return
        half = len(answers) // 2
        self._confirm(member, answers[:half])
        self._confirm(member, answers[half:])


def _decode(kind: str, member: str, payload: bytes) -> FrfMessage | Alarm | Status:
    if not is_name(member):
        raise InputError("the topic ends in no valid member name")
    content = _DECODERS[kind](payload)
    if content.member != member:
        raise InputError(f"it claims to be from {content.member!r}, under another member's topic")
    return content
