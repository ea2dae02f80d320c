"""Storing what agents send, each message exactly once.

FRFs and members are written in plain SQL that SQLite and PostgreSQL share: building the parameters of a Core
statement took as long as all the rest of intake.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import Advisory, Alarm, FrfMessage, Status
from fleetform._signals.windows import family
from fleetform._watch.learning import Standing
from fleetform_server._store.advisories import changes_its_group
from fleetform_server._store.database import upsert
from fleetform_server._store.schema import alarms

_ROWS_PER_INSERT = 32  # few, so that the driver has each size of statement ready
_ADD_MEMBER = (
    "INSERT INTO members (name, last_contact, commission, online, silent, frf_count) "
    "VALUES (?, ?, 0, FALSE, FALSE, 0) ON CONFLICT DO NOTHING"
)
_UPDATE_MEMBER = (
    "UPDATE members SET frf_count = frf_count + ?, online = coalesce(?, online), status = coalesce(?, status), "
    "last_contact = coalesce(?, last_contact), last_frf = coalesce(?, last_frf), last_alarm = coalesce(?, last_alarm) "
    "WHERE name = ?"
)
_ADD_FRFS = (
    "INSERT INTO frfs (fingerprint, member, sequence, commission, time, received, temperature_c, setup, healthy, "
    "form_version, surprise, score, standing, group_name, conditions) VALUES {} "
    "ON CONFLICT DO NOTHING RETURNING id, fingerprint"
)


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


@dataclass
class _Change:
    """To one member, in the order of `_UPDATE_MEMBER`. None leaves a column as it is."""

    frfs_added: int = 0
    online: bool | None = None
    status: str | None = None
    last_contact: str | None = None
    last_frf: int | None = None
    last_alarm: int | None = None


def store(connection: sa.Connection, arrivals: Sequence[Arrival], now: datetime) -> list[Alarm]:
    """Returns the alarms that were new."""
    if any(isinstance(arrival.content, Alarm) for arrival in arrivals):
        lock_alarms(connection)
    # In order of name, so that servers sharing a database lock members in the same order.
    changes = {name: _Change() for name in sorted({arrival.content.member for arrival in arrivals})}
    received, new_alarms = _timestamp(now), []
    for arrival in arrivals:
        content, change = arrival.content, changes[arrival.content.member]
        if isinstance(content, Status):
            change.online = content.online
            if content.state:  # the will says nothing but "offline"
                change.status = msgspec.json.encode(content).decode()
        elif isinstance(content, Advisory) and not changes_its_group(connection, content):
            pass
        elif isinstance(content, Alarm) and (added := add_alarm(connection, content, arrival.fingerprint, now)):
            new_alarms.append(content)
            change.last_alarm = added if content.kind == "structure" else change.last_alarm
        if arrival.is_sign_of_life:
            change.last_contact = received
    _execute(connection, _ADD_MEMBER, [(name, received) for name, change in changes.items() if change.last_contact])
    for number, member in _add_frfs(connection, arrivals, received):
        changes[member].frfs_added += 1
        changes[member].last_frf = number
    _execute(connection, _UPDATE_MEMBER, [(*vars(change).values(), name) for name, change in changes.items()])
    return new_alarms


def lock_alarms(connection: sa.Connection) -> None:
    """Alarms must be committed in the order of their ids, or a sink could pass over one. SQLite has one writer."""
    if connection.dialect.name != "sqlite":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(1)))


def add_alarm(connection: sa.Connection, alarm: Alarm, fingerprint: str, now: datetime) -> int | None:
    """The new row's id, or None if it was there already."""
    row = {
        "fingerprint": fingerprint,
        "member": alarm.member,
        "received": now,
        "message": msgspec.json.encode(alarm).decode(),
        "group_name": alarm.group if isinstance(alarm, Advisory) else None,
    }
    number: int | None = connection.scalar(
        upsert(connection, alarms).values(row).on_conflict_do_nothing().returning(alarms.c.id)
    )
    return number


def _add_frfs(connection: sa.Connection, arrivals: Sequence[Arrival], received: str) -> list[tuple[int, str]]:
    """The id and member of each FRF that was new, in order."""
    unique = {each.fingerprint: each for each in arrivals}
    rows = [
        _frf_row(each.content, mark, received) for mark, each in unique.items() if isinstance(each.content, FrfMessage)
    ]
    added: list[tuple[int, str]] = []
    for part in (rows[start : start + _ROWS_PER_INSERT] for start in range(0, len(rows), _ROWS_PER_INSERT)):
        insert = _marked(connection, _ADD_FRFS.format(",".join([f"({','.join('?' * len(part[0]))})"] * len(part))))
        added += [
            (row[0], row[1]) for row in connection.exec_driver_sql(insert, tuple(cell for row in part for cell in row))
        ]
    added.sort()
    _execute(
        connection,
        "INSERT INTO spectra (frf, message) VALUES (?, ?)",
        [(number, unique[mark].payload) for number, mark in added],
    )
    return [(number, unique[mark].content.member) for number, mark in added]


def _frf_row(message: FrfMessage, fingerprint: str, received: str) -> tuple[object, ...]:
    setup = (
        message.first_line,
        message.spacing_hz,
        message.values.shape,
        family(message.window),
        message.channels,
        message.units,
        *[message.input] * (message.input != "force"),  # stored set-ups of FRFs must stay as they are
    )
    measured = {name: value for name, value in message.conditions.items() if "@" not in name}
    return (
        fingerprint,
        message.member,
        message.sequence,
        message.commission,
        _timestamp(message.time),
        received,
        message.temperature_c,
        f"{zlib.crc32(msgspec.json.encode(setup)):08x}",
        message.healthy and not message.faults,
        message.form_version,
        message.score.surprise if message.score else None,
        msgspec.json.encode(message.score).decode() if message.score else None,
        Standing.UNFIT.value if message.faults else message.standing,
        message.group or None,
        msgspec.json.encode(measured).decode() if measured else None,
    )


def _timestamp(time: datetime) -> str:
    """As `schema.UtcTime` stores it."""
    return time.astimezone(UTC).isoformat(" ", "microseconds")[:26]


def _marked(connection: sa.Connection, sql: str) -> str:
    return sql if connection.dialect.name == "sqlite" else sql.replace("?", "%s")


def _execute(connection: sa.Connection, sql: str, rows: list[tuple[object, ...]]) -> None:
    if rows:
        connection.exec_driver_sql(_marked(connection, sql), rows)
