"""Putting FRFs that come in parts together again."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fleetform._errors import InputError
from fleetform._messages.complaints import Complaints
from fleetform._messages.parts import Part, decode_part
from fleetform._messages.payloads import MAX_MESSAGE_BYTES, fingerprint, now
from fleetform._messages.session import Message
from fleetform._messages.topics import is_name, split_topic
from fleetform_server._store.database import Database
from fleetform_server._store.parts import MOST_UPLOADS, Shelf, Upload

_JOINED_BYTES = MAX_MESSAGE_BYTES  # in one batch. A message beyond that is joined when its sender tries again


class Outcome(NamedTuple):
    """What a batch of parts has led to."""

    complete: dict[Upload, bytes]  # to be taken like messages that came whole
    held: dict[Upload, int]  # bytes from the start, of those that are not
    stored: list[Upload]  # earlier


class Joiner:
    def __init__(self, database: Database, complaints: Complaints) -> None:
        self._database, self._complaints = database, complaints
        self._begun: dict[str, str] = {}  # members by fingerprint, so that a small message costs no query

    def take(self, messages: Sequence[Message]) -> Outcome:
        outcome, by_upload = Outcome({}, {}, []), self._decode(messages)
        if by_upload:
            with self._database.write() as connection:
                shelf = Shelf(connection, now())
                for (upload, size), parts in by_upload.items():
                    self._shelve(shelf, upload, size, parts, outcome)
        return outcome

    def forget(self, member: str, marks: Iterable[str]) -> None:
        """These messages are stored or refused, whether they came in parts in the end, or whole."""
        if gone := [Upload(member, mark) for mark in marks if self._begun.get(mark) == member]:
            with self._database.write() as connection:
                Shelf(connection, now()).drop(gone)
            for upload in gone:
                del self._begun[upload.fingerprint]

    def _decode(self, messages: Sequence[Message]) -> dict[tuple[Upload, int], list[Part]]:
        by_upload = defaultdict(list)
        for message in messages:
            try:
                member, part = split_topic(message.topic)[1], decode_part(message.payload)
                if not (is_name(member) and part.kind == "frf" and part.size):
                    raise InputError("a part must be of an FRF, on a topic that ends in a valid member name")
                by_upload[Upload(member, part.whole), part.size].append(part)
            except InputError as error:
                self._complaints.add(f"{message.topic}: {error}")
        return by_upload

    def _shelve(self, shelf: Shelf, upload: Upload, size: int, parts: list[Part], outcome: Outcome) -> None:
        if len(self._begun) >= MOST_UPLOADS:
            del self._begun[next(iter(self._begun))]
        self._begun[upload.fingerprint] = upload.member
        if shelf.is_stored(upload):
            outcome.stored.append(upload)
        elif (held := shelf.add(upload, size, parts)) is None:
            self._complaints.add(f"{upload.member} must wait: too many FRFs are arriving in parts at once")
        elif held < size:
            outcome.held[upload] = held
        elif sum(map(len, outcome.complete.values())) + size <= _JOINED_BYTES:
            if fingerprint(payload := shelf.joined(upload)) == upload.fingerprint:
                outcome.complete[upload] = payload
            else:
                self._complaints.add(f"the parts from {upload.member} do not add up to their fingerprint; dropped")
                shelf.drop([upload])
                outcome.held[upload] = 0
