"""Two devices under one name, as the server hears them."""

import csv
from datetime import timedelta

import pytest
import sqlalchemy as sa

from fleetform import Frf
from fleetform._messages.payloads import Receipt, Status, decode_json, now
from fleetform._messages.topics import Topics
from fleetform_server._service import twins
from fleetform_server._service.export import export_frfs
from fleetform_server._service.twins import TwinWatch
from fleetform_server._store import records, schema
from fleetform_server._store.members import list_members
from support.messages import alarm, frf_message, put

START = now()
FRF = Frf([1, 2], [1, 1], [1, 1])


class Radio(list):
    def notify(self, topic, payload):
        self.append((topic, decode_json(payload, Receipt).twin))

    def publish(self, topic, payload):
        self.append((topic, decode_json(payload, Receipt)))


def status(run, state="monitoring"):
    return Status(member="a", online=True, state=state, form_version=1, run=run.strip("-"))


def at(second):
    return START + timedelta(seconds=second)


def play(database, runs, first_second=0):
    """A status of each run in turn, and an FRF after it. A dash is an agent of the first release."""
    for second, run in enumerate(runs, first_second):
        put(database, [status(run), frf_message(FRF, member="a")], at(second))


def member(database):
    with database.read() as connection:
        return list_members(connection, START - timedelta(hours=1))[0]


def learnable(database):
    with database.read() as connection:
        return list(connection.scalars(sa.select(schema.frfs.c.healthy).order_by("id")))


@pytest.mark.parametrize("runs", ["AABBCCDDEEFFGGHHIIJJ", "--AA--BB--CC--DD--", "AABABBB"])
def test_restarts_undone_upgrades_and_a_late_status_are_no_twins(database, runs):
    play(database, runs)
    assert (member(database).state, all(learnable(database))) == ("healthy", True)


@pytest.mark.parametrize("runs", ["OOABABAB", "OO-A-A-A-A", "OOABACADA"])
def test_twins_are_named_and_not_learnt_from_the_moment_that_the_second_appeared(database, runs):
    play(database, runs)
    assert member(database).state == "fault"
    assert "two devices share the name a" in "".join(member(database).remarks())
    assert learnable(database) == [True] * 3 + [False] * (len(runs) - 3)


def test_a_healthy_twin_hides_no_alarm_and_the_one_that_is_left_is_learnt_again(database):
    watch = TwinWatch(database, radio := Radio(), Topics("test"))
    play(database, "ABABA")
    put(database, [status("A", "alarm"), alarm("a"), status("B"), alarm("a", "cleared")], at(5))
    assert (member(database).alarm.text, member(database).status.state) == ("it changed", "alarm")

    watch.update(at(4))
    assert (radio, member(database).twin) == ([("fleetform/test/receipt/a", True)], True)
    play(database, "BB", 700)
    watch.update(None)  # the server has only just begun to listen
    assert member(database).twin

    watch.update(at(100))
    play(database, "BC", 710)
    assert (member(database).state, learnable(database)[-3:]) == ("healthy", [False, True, True])
    with database.read() as connection:
        assert "if the other raised the alarm" in records.alarm_records(connection, "a", 0, 1)[0].alarm.text
    assert radio[-1] == ("fleetform/test/receipt/a", Receipt(alone=True))


def test_a_twins_clearing_reaches_no_sink_while_the_others_alarm_stands(database):
    play(database, "ABABA")
    put(database, [status("A", "alarm"), alarm("a"), alarm("a", "cleared")], at(5))
    with database.read() as connection:
        assert [each.alarm.state for each in records.alarm_records(connection, "a", 0, 9)] == ["raised"]


def test_the_first_twin_to_come_back_after_an_outage_is_not_taken_for_the_only_one(database, monkeypatch):
    watch = TwinWatch(database, Radio(), Topics("test"))
    play(database, "ABABA")
    put(database, [status("A", "alarm"), alarm("a")], at(5))
    monkeypatch.setattr(twins, "now", lambda: at(2000))
    watch.update(at(1400))
    play(database, "B", 2001)
    watch.update(at(1402))
    assert (member(database).twin, member(database).state) == (True, "alarm")
    play(database, "B", 2600)
    watch.update(at(2001))
    assert (member(database).twin, member(database).alarm) == (False, None)


def test_a_run_that_was_in_alarm_long_ago_does_not_freeze_the_status_of_twins(database):
    put(database, [status("O", "alarm")], START - timedelta(days=30))
    play(database, "ABABAB")
    put(database, [status("A", "collecting")], at(9))
    assert member(database).status.state == "collecting"


def test_an_export_does_not_call_a_twins_frfs_healthy(database, tmp_path):
    play(database, "OOABABAB")
    export_frfs(database, tmp_path / "out")
    rows = csv.DictReader((tmp_path / "out/manifest.csv").read_text().splitlines())
    assert [each["healthy"] for each in rows] == ["true"] * 3 + ["false"] * 5
