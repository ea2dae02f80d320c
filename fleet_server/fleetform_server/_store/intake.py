"""Storing what agents send, each message exactly once."""

import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import Alarm, FrfMessage, Status
from fleetform_server._store.database import upsert
from fleetform_server._store.schema import alarms, frfs, members, spectra


class Arrival(NamedTuple):
    """A checked message."""

    content: FrfMessage | Alarm | Status
    payload: bytes
    fingerprint: str
    retained: bool = False

    @property
    def is_sign_of_life(self) -> bool:
        """A retained status is the broker's memory, and the will is the broker's too."""
        return not isinstance(self.content, Status) or (self.content.state is not None and not self.retained)


def store(connection: sa.Connection, arrivals: Sequence[Arrival], now: datetime) -> None:
    if any(isinstance(arrival.content, Alarm) for arrival in arrivals):
        lock_alarms(connection)
    # In order of name, so that servers sharing a database lock members in the same order.
    names = sorted({arrival.content.member for arrival in arrivals})
    fresh = {"commission": 0, "online": False, "silent": False, "last_contact": now, "frf_count": 0}
    if alive := sorted({arrival.content.member for arrival in arrivals if arrival.is_sign_of_life}):
        connection.execute(
            upsert(connection, members).on_conflict_do_nothing(), [{"name": name, **fresh} for name in alive]
        )
    changes: dict[str, dict[str, Any]] = {name: dict.fromkeys(_CHANGES) | {"who": name, "added": 0} for name in names}
    for arrival in arrivals:
        content, change = arrival.content, changes[arrival.content.member]
        if isinstance(content, Status):
            change["is_online"] = content.online
            if content.state:  # the will says nothing but "offline"
                change["new_status"] = msgspec.json.encode(content).decode()
        elif isinstance(content, Alarm) and (added := add_alarm(connection, content, arrival.fingerprint, now)):
            change["alarm"] = added if content.kind == "structure" else change["alarm"]
        if arrival.is_sign_of_life:
            change["contact"] = now
    for member, number in _add_frfs(connection, arrivals, now):
        changes[member]["added"] += 1
        changes[member]["frf"] = number
    connection.execute(_UPDATE_MEMBER, list(changes.values()))


_CHANGES = {
    "is_online": "online",
    "new_status": "status",
    "contact": "last_contact",
    "frf": "last_frf",
    "alarm": "last_alarm",
}
_UPDATE_MEMBER = (
    members.update()
    .where(members.c.name == sa.bindparam("who"))
    .values(
        frf_count=members.c.frf_count + sa.bindparam("added"),
        **{
            column: sa.func.coalesce(sa.bindparam(key, type_=members.c[column].type), members.c[column])
            for key, column in _CHANGES.items()
        },
    )
)


def lock_alarms(connection: sa.Connection) -> None:
    """Alarms must be committed in the order of their ids, or a sink could pass over one.

    SQLite has one writer anyway.
    """
    if connection.dialect.name != "sqlite":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(1)))


def add_alarm(connection: sa.Connection, alarm: Alarm, fingerprint: str, now: datetime) -> int | None:
    """The new row's id, or None if it was there already."""
    row = {
        "fingerprint": fingerprint,
        "member": alarm.member,
        "received": now,
        "message": msgspec.json.encode(alarm).decode(),
    }
    number: int | None = connection.scalar(
        upsert(connection, alarms).values(row).on_conflict_do_nothing().returning(alarms.c.id)
    )
    return number


def _add_frfs(connection: sa.Connection, arrivals: Sequence[Arrival], now: datetime) -> list[tuple[str, int]]:
    """The member and id of each FRF that was new."""
    payloads = {each.fingerprint: each.payload for each in arrivals}
    rows = {
        each.fingerprint: _frf_row(each.content, each.fingerprint, now)
        for each in arrivals
        if isinstance(each.content, FrfMessage)
    }
    if not rows:
        return []
    insert = upsert(connection, frfs).on_conflict_do_nothing().returning(frfs.c.id, frfs.c.fingerprint)
    added = sorted(map(tuple, connection.execute(insert, list(rows.values()))))
    if added:
        connection.execute(spectra.insert(), [{"frf": number, "message": payloads[each]} for number, each in added])
    return [(rows[each]["member"], number) for number, each in added]


def _frf_row(message: FrfMessage, fingerprint: str, now: datetime) -> dict[str, Any]:
    setup = (
        message.first_line,
        message.spacing_hz,
        message.values.shape,
        message.window,
        message.channels,
        message.units,
    )
    return {
        "fingerprint": fingerprint,
        "member": message.member,
        "sequence": message.sequence,
        "commission": message.commission,
        "time": message.time,
        "received": now,
        "temperature_c": message.temperature_c,
        "setup": f"{zlib.crc32(msgspec.json.encode(setup)):08x}",
        "healthy": message.healthy and not message.faults,
        "form_version": message.form_version,
        "surprise": message.score.surprise if message.score else None,
        "score": msgspec.json.encode(message.score).decode() if message.score else None,
    }
