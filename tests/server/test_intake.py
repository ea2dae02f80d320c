import threading
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pytest
import sqlalchemy as sa

from fleetform import InputError
from fleetform._messages.payloads import Status, decode_frf, fingerprint, now
from fleetform._messages.session import Message
from fleetform._messages.topics import Topics
from fleetform_server._service import actions, retention, silence
from fleetform_server._service.gate import BURST, RateLimit
from fleetform_server._service.receiver import Receiver
from fleetform_server._store import baselines, forms, schema
from fleetform_server._store.members import list_members
from support.fleet import measure
from support.messages import alarm, encoded, frf_message, put, put_frfs

ORDER = actions.Order("test")


class Receipts(list):
    def room(self, _topic):
        return 2**17

    def notify(self, _topic, payload):
        self.append(msgspec.json.decode(payload))


def count(database, table):
    with database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def members(database):
    with database.read() as connection:
        return {each.member: each for each in list_members(connection, now() - timedelta(hours=1))}


def test_each_message_is_stored_once_whatever_its_sequence_and_clock(database, blades, rng):
    frf, receipts = blades[0].measure(rng), Receipts()
    first, after_wipe = encoded(frf_message(frf)), encoded(frf_message(frf, time=datetime(1970, 1, 1, tzinfo=UTC)))
    batch = [Message("fleetform/test/frf/b0", each) for each in (first, first, after_wipe)] + [
        Message("fleetform/test/event/b0", encoded(alarm("b0")))
    ]
    for _ in range(2):
        Receiver(database, receipts, Topics("test")).receive(batch)
    assert [count(database, table) for table in (schema.frfs, schema.spectra, schema.alarms)] == [2, 2, 1]
    assert [set(each["stored"]) for each in receipts] == [{fingerprint(each.payload) for each in batch}] * 2
    assert (members(database)["b0"].frfs, members(database)["b0"].state) == (2, "alarm")


def test_an_impostor_is_refused_and_a_newer_format_is_left_with_its_sender(database, blades, rng):
    frf, receipts = blades[0].measure(rng), Receipts()
    impostor, newer = (
        Message("fleetform/test/frf/b1", encoded(frf_message(frf))),
        Message("fleetform/test/frf/b0", encoded(frf_message(frf, format=99))),
    )
    Receiver(database, receipts, Topics("test")).receive([impostor, newer])
    assert count(database, schema.frfs) == 0
    assert [list(each["refused"]) for each in receipts] == [[fingerprint(impostor.payload)]]


def test_fuzzed_messages_are_stored_whole_or_refused(database, blades, rng):
    status = Status(member="b0", online=True, state="monitoring", time=now())
    valid = {
        "frf": encoded(frf_message(blades[0].measure(rng).between(50, 50.5))),
        "event": encoded(alarm("b0")),
        "status": encoded(status),
    }
    receiver, batch = Receiver(database, Receipts(), Topics("test")), []
    for kind, payload in list(valid.items()) * 1500:
        changed = bytearray(payload)
        changed[rng.integers(len(changed))] = rng.integers(256)
        batch.append(Message(f"fleetform/test/{kind}/b0", bytes(changed)))
    arrivals = receiver.receive(
        [
            *batch,
            Message("fleetform/test/frf/b0", b"\x81\xa1x" + b"\x91" * 10**6),
            Message("fleetform/test/frf/b0", b"\xdd\xff\xff\xff\xff"),
        ]
    )
    assert len(arrivals) + receiver.complaints.total == 4502
    assert all(
        np.isfinite(decode_frf(each.payload).frf().values).all() for each in arrivals if hasattr(each.content, "values")
    )
    assert list(members(database)) == ["b0"]


def test_one_members_flood_is_refused_and_costs_the_others_nothing():
    limit = RateLimit()
    admitted = sum(limit.admit(Message("fleetform/test/frf/loud", b"x")) for _ in range(20_000))
    assert BURST <= admitted < 5000
    assert limit.admit(Message("fleetform/test/frf/quiet", b"x"))
    assert limit.admit(Message("fleetform/test/event/loud", b"x"))


def test_silence_is_announced_once_and_cleared(database):
    status, hour = Status(member="a", online=True, state="collecting"), timedelta(hours=1)
    put(database, [status], now() - 2 * hour)
    assert silence.notice_silence(database, now() - hour, may_raise=False) == []
    states = [[each.state for each in silence.notice_silence(database, now() - hour, True)] for _ in range(2)]
    assert (states, members(database)["a"].state) == ([["raised"], []], "silent")
    put(database, [status])
    assert [each.state for each in silence.notice_silence(database, now() - hour, True)] == ["cleared"]
    assert [each.state for each in silence.standing_silences(database)] == ["cleared"]


def test_a_retired_member_is_not_brought_back_by_its_will(database):
    put(database, [Status(member="a", online=True, state="collecting")])
    actions.retire(database, "a", ORDER)
    put(database, [Status(member="a", online=False)])
    assert members(database) == {}


def test_retention_keeps_the_scores_and_what_training_needs(config, database, blades, rng):
    frfs = measure(blades[:1], 50, rng, temperature_c=15)
    messages = [frf_message(frfs[hour % 50], time=now() + timedelta(hours=hour)) for hour in range(900)]
    put(database, messages, now() - timedelta(days=9))
    before = actions.retrain(config, database, ORDER, lambda *_: None).form.training.frfs
    assert retention.prune(database, now() - timedelta(days=10), threading.Event()) == 0
    assert 500 < retention.prune(database, now() - timedelta(days=8), threading.Event()) < 700
    assert count(database, schema.frfs) == 900
    assert actions.retrain(config, database, ORDER, lambda *_: None).form.training.frfs >= before


def test_rollback_walks_back_and_revives_no_baseline_from_before_a_repair(config, database, blades, rng):
    with pytest.raises(InputError, match="no earlier form"):
        actions.rollback(database, None, ORDER)
    for _ in range(3):
        put_frfs(database, measure(blades[:3], 8, rng))
        actions.retrain(config, database, ORDER, lambda *_: None)
    actions.commission(database, "b0", ORDER)
    assert [actions.rollback(database, None, ORDER) for _ in range(2)] == [
        "form 2 is back, as form 4",
        "form 1 is back, as form 5",
    ]
    with database.read() as connection:
        assert forms.get_form(connection, 5).body == forms.get_form(connection, 1).body
        assert {each.member for each in baselines.of_version(connection, 5)} == {"b1", "b2"}


def test_after_a_restore_the_next_version_is_above_what_members_run(database):
    put(database, [Status(member="a", online=True, state="monitoring", form_version=7)])
    with database.write() as connection:
        assert forms.add_form(connection, b"", None, now()) == 8


def test_retention_keeps_the_anchors_of_an_earlier_set_up_and_of_a_retired_member(database, blades, rng):
    for window in ("hann", "flattop"):
        put_frfs(database, measure(blades[:1], 5, rng), now() - timedelta(days=9), window=window)
    actions.retire(database, "b0", ORDER)
    assert retention.prune(database, now(), threading.Event()) == 0


def test_an_agent_that_says_it_is_in_alarm_is_never_listed_as_healthy(database):
    put(database, [Status(member="a", online=True, state="alarm", form_version=1)])
    assert members(database)["a"].state == "alarm"


def test_a_failure_value_that_an_older_agent_took_for_a_temperature_is_not_learnt(database, blades, rng):
    frfs = [blades[0].measure(rng, temperature_c=each) for each in (127.9375, 0.0, 21.5)]
    put(database, [frf_message(frf, healthy=True) for frf in frfs])
    with database.read() as connection:
        healthy = connection.scalars(sa.select(schema.frfs.c.healthy).order_by(schema.frfs.c.id)).all()
    assert healthy == [False, True, True]
