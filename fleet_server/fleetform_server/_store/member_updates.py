"""What a batch of messages changes in each member's row."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import Alarm, Status
from fleetform_server._store.plain_sql import execute_many, placeholders, query, timestamp
from fleetform_server._store.runs import Runs

_NAMES_PER_QUERY = 500
_ADD = (
    "INSERT INTO members (name, last_contact, commission, online, silent, frf_count) "
    "VALUES (?, ?, 0, FALSE, FALSE, 0) ON CONFLICT DO NOTHING"
)


@dataclass
class MemberUpdate:
    """`run`, `runs` and `has_twin` begin as they are stored. `columns` gathers what is to be written."""

    run: str | None = None
    runs: str | None = None
    has_twin: bool = False
    twin_found_since: datetime | None = None  # if this batch has shown one
    frfs_added: int = 0
    is_listed: bool = False  # whether the member has a row already

    def __post_init__(self) -> None:
        self.columns: dict[str, object] = {}

    def take_status(self, status: Status, is_live: bool, now: datetime) -> None:
        self.columns["online"] = status.online
        if not status.state:  # the will says nothing but "offline"
            return
        if is_live and status.online and (self.has_twin or status.run != self.run):
            self._follow_runs(status, now)
        if self.has_twin and status.state != "alarm" and any(each.in_alarm for each in Runs(self.runs).recent(now)):
            return  # the healthy twin must not hide the other's alarm
        self.columns |= {
            "status": msgspec.json.encode(status).decode(),
            "group_name": status.group or None,
            "form_version": status.form_version,
            "form_format": status.form_format,
            "reports_alarm": status.state == "alarm",
            "reports_fault": bool(status.problems) or not status.sensor.healthy,
        }

    def could_hide_an_alarm(self, event: Alarm) -> bool:
        """A clearing does not say which twin it is from. The server makes its own, once they are settled."""
        return self.has_twin and event.kind == "structure" and event.state == "cleared"

    def take_alarm(self, alarm: Alarm, number: int) -> None:
        if alarm.kind == "structure":
            self.columns |= alarm_columns(alarm, number)

    def take_frf(self, number: int) -> None:
        self.frfs_added += 1
        self.columns["last_frf"] = number

    def _follow_runs(self, status: Status, now: datetime) -> None:
        runs = Runs(self.runs)
        runs.hear(status, now)
        self.run, self.runs = status.run, runs.encode()
        self.columns |= {"run": self.run, "runs": self.runs}
        if not self.has_twin and (began := runs.overlap_began(now)):
            self.has_twin, self.twin_found_since = True, began
            self.columns["has_twin"] = True


def alarm_columns(alarm: Alarm, number: int) -> dict[str, object]:
    return {"last_alarm": number, "alarm_severity": alarm.severity if alarm.state == "raised" else None}


def begin_updates(connection: sa.Connection, names: Sequence[str]) -> dict[str, MemberUpdate]:
    updates = {name: MemberUpdate() for name in names}
    for start in range(0, len(names), _NAMES_PER_QUERY):
        part = tuple(names[start : start + _NAMES_PER_QUERY])
        select = f"SELECT name, run, runs, has_twin FROM members WHERE name IN {placeholders(len(part))}"
        for name, run, runs, has_twin in query(connection, select, part):
            updates[name] = MemberUpdate(run, runs, bool(has_twin), is_listed=True)
    return updates


def write_updates(connection: sa.Connection, updates: dict[str, MemberUpdate], now: datetime) -> None:
    """In order of name, so that servers that share a database lock members in the same order."""
    in_order, received = sorted(updates.items()), timestamp(now)
    new = [name for name, each in in_order if not each.is_listed and "last_contact" in each.columns]
    execute_many(connection, _ADD, [(name, received) for name in new])
    columns = sorted({column for each in updates.values() for column in each.columns})
    changes = "".join(f", {column} = CASE WHEN ? THEN ? ELSE {column} END" for column in columns)
    execute_many(
        connection,
        f"UPDATE members SET frf_count = frf_count + ?{changes} WHERE name = ?",
        [(each.frfs_added, *_flagged_values(each, columns), name) for name, each in in_order],
    )


def _flagged_values(update: MemberUpdate, columns: list[str]) -> list[object]:
    """For each column, whether it changes, and to what."""
    return [cell for column in columns for cell in (column in update.columns, update.columns.get(column))]
