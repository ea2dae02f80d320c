"""The fleet's members as people want to see them. The database counts, sorts and pages them."""

import re
from collections import Counter
from datetime import datetime
from typing import Any, Literal, NamedTuple

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from fleetform._files import form_file
from fleetform._form.score import Score
from fleetform._messages.payloads import Advisory, Alarm, Status
from fleetform._messages.topics import twin_text
from fleetform_server._store.advisories import standing_advisories
from fleetform_server._store.schema import alarms, frfs, members

State = Literal["alarm", "silent", "fault", "offline", "collecting", "healthy"]
URGENCY: tuple[State, ...] = ("alarm", "silent", "fault", "offline", "collecting", "healthy")
_SEVERITIES = ("critical", "major", "minor", "warning")
_PART_OF_A_NAME = re.compile(r"[a-z0-9._-]{0,64}")
_FEW_GROUPS = 1000  # whose advisories are asked for by name
_SUBJECT = sa.func.coalesce(members.c.group_name, members.c.name)  # whose advisory it falls under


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
    twin: bool = False  # two devices report under its name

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

    def problems(self) -> list[str]:
        """Its twin, and what its agent reports, which may be that twin again."""
        twin = [twin_text(self.member)] if self.twin else []
        return list(dict.fromkeys([*twin, *(self.status.problems if self.status else ())]))

    def agent_troubles(self) -> list[str]:
        """What its last status complains of."""
        if not self.status:
            return []
        shed = [f"{self.status.shed} measurements shed"] if self.status.shed else []
        faults = [f"sensor fault: {each}" for each in self.status.sensor.faults]
        return [*faults, *self.problems(), *shed]


class Census(NamedTuple):
    states: Counter[State]
    form_versions: Counter[int | None]
    due_upgrade: int


class Advised(NamedTuple):
    advisory: Advisory
    members: list[str]


def _state_number(silent_before: datetime) -> sa.ColumnElement[int]:
    """The member's place in `URGENCY`: the first state that holds."""
    holds: dict[State, sa.ColumnElement[bool]] = {
        "alarm": members.c.alarm_severity.is_not(None) | members.c.reports_alarm,  # its event may be on its way
        "silent": members.c.last_contact < silent_before,
        "fault": members.c.reports_fault | members.c.has_twin,
        "offline": ~members.c.online,
        "collecting": sa.func.coalesce(members.c.form_version, 0) == 0,
    }
    return sa.case(*((test, URGENCY.index(state)) for state, test in holds.items()), else_=URGENCY.index("healthy"))


def _by_urgency(silent_before: datetime) -> list[sa.ColumnElement[Any]]:
    """Among alarms, those that nobody has acknowledged come first, and then the most severe."""
    seen = sa.exists().where(alarms.c.id == members.c.last_alarm, alarms.c.acknowledged.is_not(None))
    places = {name: place for place, name in enumerate(_SEVERITIES)}
    severity = sa.case(places, value=members.c.alarm_severity, else_=0)
    acknowledged = sa.case((members.c.alarm_severity.is_(None), False), else_=seen.correlate(members))
    return [_state_number(silent_before), acknowledged, severity, members.c.name]


def _matching(search: str, silent_before: datetime) -> sa.ColumnElement[bool]:
    """By part of a name, or by state."""
    wanted = search.strip().casefold()
    if not _PART_OF_A_NAME.fullmatch(wanted):
        return sa.false()
    by_name = sa.func.lower(members.c.name).contains(wanted, autoescape=True) if wanted else sa.true()
    return sa.or_(by_name, *(_state_number(silent_before) == n for n, state in enumerate(URGENCY) if state == wanted))


def count_members(connection: sa.Connection, silent_before: datetime, search: str) -> int:
    return (
        connection.scalar(sa.select(sa.func.count()).select_from(members).where(_matching(search, silent_before))) or 0
    )


def take_census(connection: sa.Connection, silent_before: datetime) -> Census:
    each = sa.select(_state_number(silent_before).label("state"), members.c.form_version, members.c.form_format)
    kinds = each.subquery().c
    counted = sa.select(kinds.state, kinds.form_version, kinds.form_format, sa.func.count()).group_by(*kinds)
    states, versions, due_upgrade = Counter[State](), Counter[int | None](), 0
    for state, version, form_format, count in connection.execute(counted):
        states[URGENCY[state]] += count
        versions[version] += count
        due_upgrade += count if _is_due_upgrade(form_format) else 0
    return Census(states, versions, due_upgrade)


def advised_groups(connection: sa.Connection) -> list[Advised]:
    """The advisories that stand over present members. Those that ice does not explain come first."""
    advisories = standing_advisories(connection)
    under = sa.select(_SUBJECT, members.c.name).order_by(members.c.name)
    if len(advisories) <= _FEW_GROUPS:
        under = under.where(_SUBJECT.in_(list(advisories)))
    found: dict[str, Advised] = {}
    for group, name in connection.execute(under) if advisories else ():
        if group in advisories:
            found.setdefault(group, Advised(advisories[group], [])).members.append(name)
    return sorted(found.values(), key=lambda each: (each.advisory.cause == "ice", each.advisory.group))


def list_members(
    connection: sa.Connection,
    silent_before: datetime,
    name: str | None = None,
    *,
    group: str | None = None,
    search: str = "",
    offset: int = 0,
    limit: int | None = None,
) -> list[Member]:
    """All members, or those asked for, most urgent first. One not heard from since `silent_before` is silent."""
    chosen = sa.select(members.c.name).where(_matching(search, silent_before))
    if name is not None:
        chosen = chosen.where(members.c.name == name)
    if group is not None:
        chosen = chosen.where(members.c.group_name == group)
    order = _by_urgency(silent_before)
    page = chosen.order_by(*order).offset(offset).limit(limit).correlate(None)
    latest_alarm = alarms.alias()
    joined = members.outerjoin(frfs, frfs.c.id == members.c.last_frf).outerjoin(
        latest_alarm, latest_alarm.c.id == members.c.last_alarm
    )
    details = frfs.c.score, latest_alarm.c.message, latest_alarm.c.acknowledged
    query = sa.select(members, _state_number(silent_before).label("state"), *details).select_from(joined)
    rows = connection.execute(query.where(members.c.name.in_(page)).order_by(*order)).all()
    groups = {row.group_name or row.name for row in rows}
    advisories = standing_advisories(connection, groups if len(groups) <= _FEW_GROUPS else None)
    return [_member(row, silent_before, advisories.get(row.group_name or row.name)) for row in rows]


def _member(row: Any, silent_before: datetime, advisory: Advisory | None) -> Member:
    alarm = msgspec.json.decode(row.message, type=Alarm) if row.alarm_severity else None
    return Member(
        member=row.name,
        state=URGENCY[row.state],
        online=row.online,
        silent=row.last_contact < silent_before,
        last_contact=row.last_contact,
        form_version=row.form_version,
        frfs=row.frf_count,
        alarm=alarm,
        acknowledged=bool(alarm and row.acknowledged),
        score=msgspec.json.decode(row.score or "null", type=Score | None),
        status=msgspec.json.decode(row.status or "null", type=Status | None),
        group=row.group_name,
        advisory=advisory,
        due_upgrade=_is_due_upgrade(row.form_format),
        twin=bool(row.has_twin),
    )


def _is_due_upgrade(form_format: int | None) -> bool:
    return form_format is not None and form_format < form_file.FORMAT
