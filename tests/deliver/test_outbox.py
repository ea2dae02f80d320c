import gc
import sqlite3
import sys
from contextlib import closing

import pytest

from fleetform import InputError
from fleetform._deliver.outbox import Item, Outbox
from fleetform._messages.payloads import fingerprint


def frf(number):
    return Item("frf", f"{number:05}".encode() * 200)


def contents(outbox, kind="frf"):
    return [outbox.payload(each) for each in outbox.waiting(kind, 10_000)]


def test_what_was_confirmed_is_not_there_after_a_restart(tmp_path):
    with closing(Outbox(tmp_path / "db", 1e6)) as outbox:
        outbox.save(b"state", map(frf, range(3)))
        outbox.remove([fingerprint(frf(1).payload)])
    again = Outbox(tmp_path / "db", 1e6)
    assert (again.state, len(again), contents(again)) == (b"state", 2, [frf(0).payload, frf(2).payload])


def test_the_cap_spares_the_frf_that_is_on_its_way_in_parts(tmp_path):
    with closing(Outbox(tmp_path / "db", 3500)) as outbox:
        outbox.spared = fingerprint(frf(0).payload)
        outbox.save(b"", map(frf, range(6)))
        assert (contents(outbox), outbox.shed) == ([frf(number).payload for number in (0, 4, 5)], 3)
        assert outbox.stretch(outbox.spared, 998, 9) == frf(0).payload[998:]


def test_the_cap_sheds_the_oldest_frfs_and_never_an_alarm(tmp_path):
    with closing(Outbox(tmp_path / "db", 3500)) as outbox:
        outbox.save(b"", [Item("event", b"alarm")])
        for number in range(10):
            outbox.save(b"", [frf(number)])
    again = Outbox(tmp_path / "db", 1)
    assert (again.shed, contents(again)) == (7, [frf(number).payload for number in (7, 8, 9)])
    again.save(b"")
    assert (contents(again), contents(again, "event")) == ([], [b"alarm"])


@pytest.mark.parametrize("start", [0, 4096, 20_000])
def test_a_corrupt_store_is_set_aside(tmp_path, start):
    with closing(Outbox(tmp_path / "db", 1e6)) as outbox:
        outbox.save(b"old", map(frf, range(50)))
    data = (tmp_path / "db").read_bytes()
    (tmp_path / "db").write_bytes(data[:start] + b"\x77" * (len(data) - start))
    outbox = Outbox(tmp_path / "db", 1e6)
    contents(outbox)
    outbox.save(b"new", [frf(99)])
    assert (contents(outbox), "set aside" in outbox.set_aside) == ([frf(99).payload], True)
    assert len(list(tmp_path.glob("db.corrupt-*"))) >= 1


def test_a_full_disk_keeps_messages_in_memory_until_there_is_room(tmp_path):
    outbox = Outbox(tmp_path / "db", 1e9)
    outbox._db.execute("PRAGMA max_page_count = 8")
    for number in range(30):
        outbox.save(b"", [frf(number)])
    assert ("full" in outbox.trouble, len(outbox)) == (True, 30)
    outbox._db.execute("PRAGMA max_page_count = 1000")
    outbox.save(b"")
    outbox.close()
    assert (outbox.trouble, contents(Outbox(tmp_path / "db", 1e9))) == (
        None,
        [frf(number).payload for number in range(30)],
    )


def test_a_second_agent_and_a_newer_format_are_refused(tmp_path):
    with closing(Outbox(tmp_path / "db", 1e6)), pytest.raises(InputError, match="another agent"):
        Outbox(tmp_path / "db", 1e6)
    with closing(sqlite3.connect(tmp_path / "db")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="upgrade"):
        Outbox(tmp_path / "db", 1e6)


def test_nothing_is_kept_of_a_message_that_has_gone(tmp_path):
    def pass_through(count):
        for number in range(count):
            outbox.save(b"{}", [Item("frf", b"%d" % number)])
            (mark,) = outbox.waiting("frf", 1)
            assert outbox.payload(mark) == b"%d" % number
            outbox.remove([mark])
        gc.collect()
        return sys.getallocatedblocks()

    with closing(Outbox(tmp_path / "agent.db", 1e9)) as outbox:
        before = pass_through(100)
        assert pass_through(500) - before < 300
