"""The fleet's members as people want to see them."""

from datetime import datetime
from typing import Literal

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from fleetform._files import form_file
from fleetform._form.score import Score
from fleetform._messages.payloads import Advisory, Alarm, Status
from fleetform_server._store.advisories import standing_advisories
from fleetform_server._store.schema import alarms, frfs, members

State = Literal["alarm", "silent", "fault", "offline", "collecting", "healthy"]
URGENCY: tuple[State, ...] = ("alarm", "silent", "fault", "offline", "collecting", "healthy")
_SEVERITIES = ("critical", "major", "minor", "warning")


class Member(Struct, frozen=True):
    """`alarm` is the one that stands, if any. `status` is the agent's last; `score` is that of the last measurement."""

    member: str
    state: State
    online: bool
    silent: bool
    last_contact: datetime
    form_version: int | None
    frfs: int
    alarm: Alarm | None
    acknowledged: bool
    score: Score | None
    status: Status | None
    group: str | None = None
    advisory: Advisory | None = None  # its group's, or its own if it has no group, while that stands
    due_upgrade: bool = False  # its agent cannot read the newest kind of form

    def urgency(self) -> tuple[int, bool, int, str]:
        severity = _SEVERITIES.index(self.alarm.severity) if self.alarm else 0
        return URGENCY.index(self.state), self.acknowledged, severity, self.member

    def remarks(self) -> list[str]:
        """What needs attention, in plain words."""
        remarks = [f"{self.alarm.severity}: {self.alarm.text}"] if self.alarm else []
        if self.silent and self.alarm:
            remarks.append("silent")
        if self.advisory:
            remarks.append(f"advisory: {self.advisory.text}")
        if self.due_upgrade:
            remarks.append("due an upgrade: its agent cannot read new `fleet` forms, and keeps the last that it could")
        return remarks + self.agent_troubles()

    def agent_troubles(self) -> list[str]:
        """What its last status complains of."""
        if not self.status:
            return []
        shed = [f"{self.status.shed} measurements shed"] if self.status.shed else []
        return [*(f"sensor fault: {each}" for each in self.status.sensor.faults), *self.status.problems, *shed]


def list_members(connection: sa.Connection, silent_before: datetime, name: str | None = None) -> list[Member]:
    """All members, or the one named, most urgent first. One not heard from since `silent_before` is silent."""
    query = sa.select(
        members.c.name, members.c.online, members.c.last_contact, members.c.frf_count, members.c.status,
        frfs.c.score, alarms.c.message, alarms.c.acknowledged,
    ).select_from(
        members.outerjoin(frfs, frfs.c.id == members.c.last_frf).outerjoin(alarms, alarms.c.id == members.c.last_alarm)
    )  # fmt: skip
    found, advisories = [], standing_advisories(connection)
    for row in connection.execute(query if name is None else query.where(members.c.name == name)):
        member, online, last_contact, count, status_json, score_json, alarm_json, acknowledged = row
        status = msgspec.json.decode(status_json or "null", type=Status | None)
        alarm = msgspec.json.decode(alarm_json or "null", type=Alarm | None)
        alarm = alarm if alarm and alarm.state == "raised" else None
        score = msgspec.json.decode(score_json or "null", type=Score | None)
        silent, version = last_contact < silent_before, status.form_version if status else None
        faulty = status and (not status.sensor.healthy or status.problems)
        alarmed = alarm or (status and status.state == "alarm")  # its event may still be on its way
        state = URGENCY[[bool(each) for each in (alarmed, silent, faulty, not online, not version, True)].index(True)]
        group = status.group or None if status else None
        found.append(
            Member(
                member,
                state,
                online,
                silent,
                last_contact,
                version,
                count,
                alarm,
                bool(alarm and acknowledged),
                score,
                status,
                group,
                advisories.get(group or member),
                status is not None and status.form_format < form_file.FORMAT,
            )
        )
    return sorted(found, key=Member.urgency)
