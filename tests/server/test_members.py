"""The database's order, counts and pages of members."""

from datetime import timedelta

import pytest

from fleetform._messages.payloads import SensorHealth, Status, now
from fleetform_server._service import actions
from fleetform_server._store.members import count_members, list_members, take_census
from support.messages import alarm, put

IN_ORDER = ["z-critical", "y-minor", "a-seen", "gone", "broken", "off", "new_1", "fine", "newt"]


def status(member, **changes):
    return Status(**{"member": member, "online": True, "state": "monitoring", "form_version": 1} | changes)


@pytest.fixture
def fleet(database):
    put(database, [status("gone")], now() - timedelta(hours=2))
    put(database, [status(name, form_format=2) for name in ("z-critical", "y-minor", "a-seen", "off", "fine", "newt")])
    put(database, [status("broken", sensor=SensorHealth(False)), status("new_1", form_version=None)])
    put(database, [Status(member="off", online=False), alarm("fine"), alarm("fine", "cleared")])
    put(database, [alarm(name, severity=name[2:].replace("seen", "critical")) for name in IN_ORDER[:3]])
    actions.acknowledge(database, "a-seen", actions.Order("test"))
    with database.read() as connection:
        yield connection, now() - timedelta(hours=1)


def test_the_most_urgent_come_first_on_every_page(fleet):
    pages = [list_members(*fleet, offset=offset, limit=2) for offset in range(0, 10, 2)]
    assert [each.member for page in pages for each in page] == IN_ORDER


def test_the_census(fleet):
    states = {"alarm": 3, "silent": 1, "fault": 1, "offline": 1, "collecting": 1, "healthy": 2}
    assert take_census(*fleet) == (states, {1: 8, None: 1}, 3)


@pytest.mark.parametrize(
    ("search", "found"), [(" ALARM", IN_ORDER[:3]), ("new_", ["new_1"]), ("%", []), ("\0'", []), ("", IN_ORDER)]
)
def test_a_search_is_for_a_state_or_plain_text(fleet, search, found):
    assert [each.member for each in list_members(*fleet, search=search)] == found
    assert count_members(*fleet, search) == len(found)
