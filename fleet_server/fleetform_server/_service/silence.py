"""Noticing members that have gone silent."""

from datetime import datetime

import msgspec
import sqlalchemy as sa

from fleetform._files.times import utc_text
from fleetform._messages.events import new_alarm
from fleetform._messages.payloads import Alarm
from fleetform_server._store.database import Database
from fleetform_server._store.intake import add_alarm, lock_alarms
from fleetform_server._store.schema import alarms, members


def notice_silence(database: Database, silent_before: datetime, may_raise: bool) -> list[Alarm]:
    """Store an alarm for each member that has gone silent, and clear it for each that has come back."""
    recent = members.c.last_contact >= silent_before
    changed = (members.c.silent == recent) if may_raise else members.c.silent & recent
    with database.read() as connection:
        if connection.scalar(sa.select(members.c.name).where(changed).limit(1)) is None:
            return []
    events = []
    with database.write() as connection:
        lock_alarms(connection)
        flip = members.update().where(changed).values(silent=~members.c.silent)
        for name, silent, last_contact in connection.execute(
            flip.returning(members.c.name, members.c.silent, members.c.last_contact)
        ).all():
            text = f"silent: nothing heard since {utc_text(last_contact)}" if silent else "heard from again"
            event = new_alarm(name, "raised" if silent else "cleared", "warning", text, kind="silence")
            add_alarm(connection, event, event.id, event.time)
            events.append(event)
    return events


def standing_silences(database: Database) -> list[Alarm]:
    """The latest silence event of each member that has had one."""
    latest = (
        sa.select(sa.func.max(alarms.c.id))
        .where(alarms.c.message.contains('"kind":"silence"'))
        .group_by(alarms.c.member)
    )
    with database.read() as connection:
        messages = connection.scalars(
            sa.select(alarms.c.message).join(members, members.c.name == alarms.c.member).where(alarms.c.id.in_(latest))
        )
        return [msgspec.json.decode(each, type=Alarm) for each in messages]
