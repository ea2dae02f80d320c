"""What the server does by the clock: noticing silence, and pruning old spectra."""

import secrets
import threading
from datetime import datetime

import msgspec
import sqlalchemy as sa

from fleetform._files.times import utc_text
from fleetform._messages.payloads import Alarm, now
from fleetform_server._store import history
from fleetform_server._store.database import Database
from fleetform_server._store.forms import latest_version
from fleetform_server._store.intake import add_alarm, lock_alarms
from fleetform_server._store.schema import alarms, baselines, frfs, members, spectra

_VERSIONS_WITH_BASELINES = 10  # after a rollback to an older one, the server builds them again
_BATCH = 50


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
            event = Alarm(
                id=secrets.token_hex(12),
                member=name,
                kind="silence",
                state="raised" if silent else "cleared",
                severity="warning",
                text=f"silent: nothing heard since {utc_text(last_contact)}" if silent else "heard from again",
                time=now(),
                neg_log_evidence=None,
                threshold=None,
                form_version=None,
            )
            add_alarm(connection, event, event.id, event.time)
            events.append(event)
    return events


def prune(database: Database, before: datetime, stop: threading.Event) -> int:
    """Delete spectra received before that time, except each member's anchors and its latest. Scores and alarms stay."""
    with database.read() as connection:
        names, newest = list(connection.scalars(sa.select(frfs.c.member).distinct())), latest_version(connection) or 0
    deleted = 0
    for name in names:
        with database.read() as connection:
            own = sa.select(frfs.c.id, frfs.c.received, frfs.c.setup).join(spectra, spectra.c.frf == frfs.c.id)
            rows = connection.execute(own.where(frfs.c.member == name).order_by(frfs.c.id)).all()
            old = {row.id for row in rows[:-1] if row.received < before}
            for setup in {row.setup for row in rows} if old else ():  # it may return to an earlier one
                kept = history.candidates(connection, name, setup)
                old.difference_update(kept.anchors, kept.others[-history.LATEST_FRFS :])
        doomed = sorted(old)
        for start in range(0, len(doomed), _BATCH):
            if stop.wait(0.01):  # lets intake have the database in between
                return deleted
            with database.write() as connection:
                deleted += connection.execute(
                    spectra.delete().where(spectra.c.frf.in_(doomed[start : start + _BATCH]))
                ).rowcount
    with database.write() as connection:
        connection.execute(baselines.delete().where(baselines.c.form_version <= newest - _VERSIONS_WITH_BASELINES))
    return deleted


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
