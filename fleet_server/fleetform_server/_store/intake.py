"""Storing what agents send, each message exactly once."""

import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import Advisory, Alarm, FrfMessage, Status
from fleetform._signals.conditions import thermometer_failure
from fleetform._signals.windows import family
from fleetform._watch.learning import Standing
from fleetform_server._store.advisories import changes_its_group
from fleetform_server._store.database import upsert
from fleetform_server._store.member_updates import begin_updates, write_updates
from fleetform_server._store.plain_sql import execute_many, placeholders, query, timestamp
from fleetform_server._store.schema import alarms, frfs

_ROWS_PER_INSERT = 32  # few, so that the driver has each size of statement ready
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


def store(connection: sa.Connection, arrivals: Sequence[Arrival], now: datetime) -> list[Alarm]:
    """Returns the alarms that were new."""
    if any(isinstance(arrival.content, Alarm) for arrival in arrivals):
        lock_alarms(connection)
    updates = begin_updates(connection, list({arrival.content.member for arrival in arrivals}))
    received, new_alarms = timestamp(now), []
    for arrival in arrivals:
        content, update = arrival.content, updates[arrival.content.member]
        if isinstance(content, Status):
            update.take_status(content, arrival.is_sign_of_life, now)
        elif isinstance(content, Advisory) and not changes_its_group(connection, content):
            pass
        elif isinstance(content, Alarm) and update.could_hide_an_alarm(content):
            pass  # a sink would pass it on
        elif isinstance(content, Alarm) and (added := add_alarm(connection, content, arrival.fingerprint, now)):
            new_alarms.append(content)
            update.take_alarm(content, added)
        if arrival.is_sign_of_life:
            update.columns["last_contact"] = received
    for number, member in _add_frfs(connection, arrivals, received):
        updates[member].take_frf(number)
    for member, update in updates.items():
        if update.twin_found_since or (update.has_twin and update.frfs_added):
            _rule_out_learning(connection, member, update.twin_found_since or now)
    write_updates(connection, updates, now)
    return new_alarms


def _rule_out_learning(connection: sa.Connection, member: str, since: datetime) -> None:
    """Of the member's FRFs that have come since then. The search runs back from its newest, and stops early."""
    own = frfs.c.member == member
    last_before = sa.select(frfs.c.id).where(own, frfs.c.received < since).order_by(frfs.c.id.desc()).limit(1)
    later = frfs.c.id > (connection.scalar(last_before) or 0)
    connection.execute(frfs.update().where(own, later).values(healthy=False, standing=Standing.UNFIT.value))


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
        insert = _ADD_FRFS.format(",".join([placeholders(len(part[0]))] * len(part)))
        added += map(tuple, query(connection, insert, tuple(cell for row in part for cell in row)))
    added.sort()
    execute_many(
        connection,
        "INSERT INTO spectra (frf, message) VALUES (?, ?)",
        [(number, unique[mark].payload) for number, mark in added if _has_lines(unique[mark].content)],
    )
    return [(number, unique[mark].content.member) for number, mark in added]


def _has_lines(content: FrfMessage | Alarm | Status) -> bool:
    """A banded message may bring its score alone."""
    return isinstance(content, FrfMessage) and content.values.size > 0


def _frf_row(message: FrfMessage, fingerprint: str, received: str) -> tuple[object, ...]:
    setup = (
        message.first_line,
        message.spacing_hz,
        message.whole_shape,
        family(message.window),
        message.channels,
        message.units,
        *[message.input] * (message.input != "force"),  # stored set-ups of FRFs must stay as they are
    )
    measured = {name: value for name, value in message.conditions.items() if "@" not in name}
    # An agent of the first release takes a thermometer's failure value for a temperature.
    unfit = bool(message.faults or (message.temperature_c and thermometer_failure(message.temperature_c)))
    return (
        fingerprint,
        message.member,
        message.sequence,
        message.commission,
        timestamp(message.time),
        received,
        message.temperature_c,
        f"{zlib.crc32(msgspec.json.encode(setup)):08x}",
        message.healthy and not unfit,
        message.form_version,
        message.score.surprise if message.score else None,
        msgspec.json.encode(message.score).decode() if message.score else None,
        Standing.UNFIT.value if unfit else message.standing,
        message.group or None,
        msgspec.json.encode(measured).decode() if measured else None,
    )
