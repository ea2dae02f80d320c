"""Warning two devices that share a name, and noticing when only one is left."""

import logging
from datetime import datetime

import msgspec
import sqlalchemy as sa

from fleetform._messages.events import new_alarm
from fleetform._messages.link import Link
from fleetform._messages.payloads import Receipt, now
from fleetform._messages.topics import TWIN_GONE, Topics, twin_text
from fleetform_server._store.database import Database
from fleetform_server._store.intake import add_alarm, lock_alarms
from fleetform_server._store.member_updates import alarm_columns
from fleetform_server._store.runs import Runs
from fleetform_server._store.schema import members

_log = logging.getLogger(__name__)


class TwinWatch:
    def __init__(self, database: Database, link: Link, topics: Topics) -> None:
        self._database, self._link, self._topics = database, link, topics
        self._known: set[str] = set()
        self._all_silent_at: dict[str, datetime] = {}  # when no device of that name had been heard for a long time

    def update(self, silent_before: datetime | None) -> None:
        """A device that has not been heard since `silent_before` is gone. None if the server was not listening."""
        with self._database.read() as connection:
            twins = connection.execute(sa.select(members.c.name, members.c.runs).where(members.c.has_twin)).all()
        for member, stored_runs in twins:
            if member not in self._known:
                _log.error("%s", twin_text(member))
            if silent_before and self._is_settled(member, Runs(stored_runs), silent_before):
                self._settle(member, silent_before)
            else:
                self._link.notify(self._topics.of("receipt", member), msgspec.json.encode(Receipt(twin=True)))
        self._known = {member for member, _ in twins}

    def _is_settled(self, member: str, runs: Runs, silent_before: datetime) -> bool:
        """After an outage of a link that both use, the first to come back is not yet the only one."""
        if not runs.heard_since(silent_before):
            self._all_silent_at[member] = now()
        elif member in self._all_silent_at and self._all_silent_at[member] < silent_before:
            del self._all_silent_at[member]
        return member not in self._all_silent_at and _only_one_is_left(runs, silent_before)

    def _settle(self, member: str, silent_before: datetime) -> None:
        own = members.c.name == member
        with self._database.write() as connection:
            lock_alarms(connection)
            row = connection.execute(sa.select(members).where(own, members.c.has_twin).with_for_update()).first()
            if row is None or not _only_one_is_left(runs := Runs(row.runs), silent_before):
                return
            runs.keep_only_last()
            columns: dict[str, object] = {"has_twin": False, "runs": runs.encode()}
            if row.alarm_severity and not runs.all[0].in_alarm:  # nobody is left to clear it
                clearing = new_alarm(member, "cleared", row.alarm_severity, TWIN_GONE)
                columns |= alarm_columns(clearing, add_alarm(connection, clearing, clearing.id, clearing.time) or 0)
            connection.execute(members.update().where(own).values(columns))
        if row.alarm_severity:  # the broker may retain the other's word, and only an agent may write to that topic
            self._link.publish(self._topics.of("receipt", member), msgspec.json.encode(Receipt(alone=True)))
        _log.warning("only one device has the name %s now, and it is learnt from again", member)


def _only_one_is_left(runs: Runs, silent_before: datetime) -> bool:
    return len(runs.heard_since(silent_before)) == 1
