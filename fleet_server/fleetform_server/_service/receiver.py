"""Checking agents' messages, storing them, and only then confirming them."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import msgspec

from fleetform._errors import InputError
from fleetform._messages.complaints import Complaints
from fleetform._messages.link import Link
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

    def receive(self, messages: Sequence[Message]) -> list[Arrival]:
        """One transaction for the whole batch. If it fails, no receipt goes out, and the agents send again."""
        arrivals = []
        answers: dict[str, dict[str, str | None]] = defaultdict(dict)
        for message in messages:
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
        return arrivals

    def _confirm(self, member: str, answers: list[tuple[str, str | None]]) -> None:
        for start in range(0, len(answers), _PER_RECEIPT):
            part = answers[start : start + _PER_RECEIPT]
            receipt = Receipt(tuple(mark for mark, why in part if not why), {mark: why for mark, why in part if why})
            self._link.notify(self._topics.of("receipt", member), msgspec.json.encode(receipt))


def _decode(kind: str, member: str, payload: bytes) -> FrfMessage | Alarm | Status:
    if not is_name(member):
        raise InputError("the topic ends in no valid member name")
    content = _DECODERS[kind](payload)
    if content.member != member:
        raise InputError(f"it claims to be from {content.member!r}, under another member's topic")
    return content
