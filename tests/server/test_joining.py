"""FRFs that come in parts."""

from datetime import timedelta

import msgspec
import pytest
import sqlalchemy as sa

from fleetform._messages import parts
from fleetform._messages.payloads import fingerprint, now
from fleetform._messages.session import Message
from fleetform._messages.topics import Topics
from fleetform_server._service.receiver import Receiver
from fleetform_server._store import parts as shelves
from fleetform_server._store import schema
from support.messages import encoded, frf_message


class Intake:
    """Each batch goes to a new receiver, as after a restart, or on another server."""

    def __init__(self, database):
        self.database, self.receipts = database, []

    def room(self, _topic):
        return 2**17

    def notify(self, _topic, payload):
        self.receipts.append(msgspec.json.decode(payload))

    def take(self, payloads, member="b0"):
        batch = [Message(f"fleetform/test/frf/{member}", each) for each in payloads]
        self.receipts.clear()
        Receiver(self.database, self, Topics("test")).receive(batch)
        return self.receipts[-1] if self.receipts else None

    def column(self, column):
        with self.database.read() as connection:
            return list(connection.scalars(sa.select(column)))


@pytest.fixture
def intake(database):
    return Intake(database)


@pytest.fixture
def message(blades, rng):
    return encoded(frf_message(blades[0].measure(rng)))


def cut(message, each_bytes=1000, mark=None):
    return list(parts.cut("frf", mark or fingerprint(message), len(message), 0, message, each_bytes))


def test_parts_of_any_size_and_order_give_the_message_once(intake, message, rng):
    mark, small = fingerprint(message), cut(message, 300)
    assert intake.take([small[0], small[1], small[3]])["held"] == {mark: 600}
    mixed = [each for each in (*small, *cut(message, 700)) if parts.decode_part(each).end < len(message)]
    intake.take([mixed[n] for n in rng.permutation(len(mixed))])
    assert sum(map(len, intake.column(schema.parts.c.data))) < len(message)
    assert not intake.column(schema.frfs.c.id)
    for again in (small[-1], small[0], message):  # as when the receipt is lost
        assert intake.take([again])["stored"] == [mark]
    assert intake.column(schema.spectra.c.message) == [message]
    assert intake.column(schema.parts.c.start) == intake.column(schema.uploads.c.size) == []


def test_parts_that_miss_their_fingerprint_are_dropped_and_asked_for_again(intake, message):
    mark = fingerprint(message)
    receipt = intake.take(cut(message[:-1] + bytes([message[-1] ^ 1]), mark=mark))
    assert (receipt["held"], receipt["stored"], receipt["refused"]) == ({mark: 0}, [], {})
    assert intake.take(cut(message))["stored"] == [mark]


def test_a_joined_message_is_checked_like_any_other(intake, message):
    assert "under another member's topic" in intake.take(cut(message), member="b1")["refused"][fingerprint(message)]
    assert intake.column(schema.frfs.c.id) == intake.column(schema.parts.c.start) == []


def test_what_is_held_of_unfinished_messages_is_bounded(intake, database, rng, monkeypatch):
    def begin(member):
        return intake.take(cut(rng.bytes(5000))[:1], member)

    monkeypatch.setattr(shelves, "MOST_BYTES", 5000 * (shelves.PER_MEMBER + 1))
    assert all(begin("b0") for _ in range(2 * shelves.PER_MEMBER))
    assert (bool(begin("b1")), begin("b2")) == (True, None)
    assert sorted(intake.column(schema.parts.c.member)) == ["b0"] * shelves.PER_MEMBER + ["b1"]
    with database.write() as connection:
        connection.execute(schema.uploads.update().values(touched=now() - timedelta(hours=2)))
    assert begin("b2")
    assert intake.column(schema.parts.c.member) == ["b2"]
