import threading
from datetime import timedelta

import msgspec

from fleetform._deliver.sinks import SinkWorker
from fleetform._messages.payloads import Advisory, now
from fleetform_server._service.dispatcher import Dispatcher
from fleetform_server._store import records
from fleetform_server._store.advisories import standing_advisories
from support.messages import alarm, put

START = now() - timedelta(days=1)


def advisory(member, cause, hours):
    told = alarm(member, "raised" if cause else "cleared", time=START + timedelta(hours=hours))
    return Advisory(**msgspec.structs.asdict(told) | {"kind": "shared", "group": "rotor", "cause": cause})


def test_sisters_views_become_one_advisory_that_only_the_sinks_that_ask_for_it_get(database):
    plain, asking = [], []
    dispatchers = [
        Dispatcher(database, "plain", SinkWorker("plain", plain.append)),
        Dispatcher(database, "asking", SinkWorker("asking", asking.append, advisories=True)),
    ]
    raised = advisory("a", "ice", 0)
    put(database, [raised, advisory("b", "ice", 1), raised, advisory("b", "outlasted", 5), alarm("c")])
    with database.read() as connection:
        assert standing_advisories(connection)["rotor"].cause == "outlasted"
    put(database, [advisory("a", None, 9), advisory("b", None, 10), advisory("c", "ice", 2)])  # c's was in a backlog
    for each in dispatchers:
        each.deliver(threading.Event())
    assert [each.kind for each in plain] == ["structure"]
    assert [getattr(each, "cause", each.kind) for each in asking] == ["ice", "outlasted", "structure", None]
    with database.read() as connection:
        assert standing_advisories(connection) == {}
        assert [each.alarm.kind for each in records.alarm_records(connection, None, 0, 9)] == ["structure"]


def test_a_sister_whose_clock_runs_ahead_does_not_have_the_last_word(database):
    put(database, [advisory("a", "ice", 9000)])
    put(database, [advisory("b", None, 25)])
    with database.read() as connection:
        assert standing_advisories(connection) == {}
