"""Pages of the server's records, newest first."""

from datetime import datetime
from typing import Any

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from fleetform._files.form_file import decode_form
from fleetform._form.score import Score
from fleetform._messages.payloads import Advisory, Alarm
from fleetform_server._store.forms import get_form, versions
from fleetform_server._store.schema import actions, alarms, frfs
from fleetform_server._training.check import Validation


class FrfRecord(Struct, frozen=True):
    id: int
    sequence: int
    time: datetime
    temperature_c: float | None
    form_version: int | None
    score: Score | None
    conditions: dict[str, float]


class AlarmRecord(Struct, frozen=True):
    """`since` is when the evidence began to mount, if that FRF is stored."""

    alarm: Alarm
    since: datetime | None
    acknowledged: datetime | None
    note: str | None


class FormRecord(Struct, frozen=True):
    version: int
    created: datetime
    published: bool
    copy_of: int | None
    validation: Validation | None
    description: dict[str, Any]


class ActionRecord(Struct, frozen=True):
    time: datetime
    action: str
    member: str | None
    actor: str
    note: str
    outcome: str


def _page(
    connection: sa.Connection,
    table: sa.Table,
    member: str | None,
    offset: int,
    limit: int,
    *only: sa.ColumnElement[bool],
) -> Any:
    query = sa.select(table).where(*only).order_by(table.c.id.desc()).offset(offset).limit(limit)
    return connection.execute(query if member is None else query.where(table.c.member == member)).all()


def frf_records(connection: sa.Connection, member: str | None, offset: int, limit: int) -> list[FrfRecord]:
    return [
        FrfRecord(
            row.id,
            row.sequence,
            row.time,
            row.temperature_c,
            row.form_version,
            msgspec.json.decode(row.score or "null", type=Score | None),
            msgspec.json.decode(row.conditions or "{}"),
        )
        for row in _page(connection, frfs, member, offset, limit)
    ]


def alarm_records(connection: sa.Connection, member: str | None, offset: int, limit: int) -> list[AlarmRecord]:
    records = []
    for row in _page(connection, alarms, member, offset, limit, alarms.c.group_name.is_(None)):
        alarm = msgspec.json.decode(row.message, type=Alarm)
        onset = sa.select(frfs.c.time).where(
            frfs.c.member == row.member, frfs.c.sequence == alarm.since_sequence, frfs.c.time <= alarm.time
        )
        since = connection.scalar(onset.order_by(frfs.c.id.desc()).limit(1)) if alarm.since_sequence else None
        records.append(AlarmRecord(alarm, since, row.acknowledged, row.note))
    return records


def advisory_records(connection: sa.Connection, group: str | None, offset: int, limit: int) -> list[Advisory]:
    chosen = alarms.c.group_name.is_not(None) if group is None else alarms.c.group_name == group
    rows = _page(connection, alarms, None, offset, limit, chosen)
    return [msgspec.json.decode(row.message, type=Advisory) for row in rows]


def action_records(connection: sa.Connection, member: str | None, offset: int, limit: int) -> list[ActionRecord]:
    return [
        ActionRecord(row.time, row.action, row.member, row.actor, row.note, row.outcome)
        for row in _page(connection, actions, member, offset, limit)
    ]


def form_records(connection: sa.Connection, offset: int, limit: int) -> list[FormRecord]:
    stored = (get_form(connection, version) for version in versions(connection)[::-1][offset : offset + limit])
    return [
        FormRecord(
            each.version, each.created, each.published, each.copy_of, each.validation, decode_form(each.body).describe()
        )
        for each in stored
        if each
    ]


def recent_surprises(connection: sa.Connection, member: str, count: int) -> list[float]:
    """Oldest first."""
    query = sa.select(frfs.c.surprise).where(frfs.c.member == member).order_by(frfs.c.id.desc()).limit(count)
    return [each for each in connection.scalars(query) if each is not None][::-1]
