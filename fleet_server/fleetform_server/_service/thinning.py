"""Thinning old scores. A thinned measurement loses its score's details and its conditions, and keeps its row.

The row's fingerprint keeps a message that is sent again from being stored twice, and its time dates an alarm's onset.
These stay whole:

- each member's first in each hour of its own clock, so that sisters keep the same moments, for trends and backtests;
- those whose spectra are kept, which are all that learning reads;
- those within a day of an alarm of the member, or of an advisory of its group;
- each member's latest, which the dashboard draws.
"""

import threading
from bisect import bisect_left
from collections import defaultdict
from datetime import datetime, timedelta
from itertools import takewhile
from typing import Any

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import now
from fleetform._watch.learning import Standing
from fleetform_server._store.database import Database
from fleetform_server._store.schema import alarms, frfs, spectra

_SLOT_S = 3600
_AROUND_AN_EVENT = timedelta(days=1)
_LATEST_KEPT = 500  # as many as a member's page shows
_PAGE_ROWS = 500  # in one transaction, which intake has to wait for
_Row = sa.Row[*tuple[Any, ...]]


class _Event(msgspec.Struct):
    time: datetime
    kind: str = "structure"


def thin_scores(database: Database, before: datetime, stop: threading.Event) -> int:
    """Thin those received before that time, from where the last pass ended. Returns how many."""
    with database.read() as connection:
        thinned = sa.select(frfs.c.id).where(frfs.c.score.is_(None), frfs.c.surprise.is_not(None))
        after = connection.scalar(thinned.order_by(frfs.c.id.desc()).limit(1)) or 0
        sieve = _Sieve(connection)
    count = 0
    while not stop.wait(0.01):  # lets intake have the database in between
        with database.read() as connection:
            rows = _old_rows(connection, after, before)
            doomed = {row.id for row in rows if not sieve.keeps(connection, row)}
        if doomed:
            with database.write() as connection:
                _strip(connection, doomed)
        count += len(doomed)
        if len(rows) < _PAGE_ROWS:
            break
        after = rows[-1].id
    return count


def _old_rows(connection: sa.Connection, after: int, before: datetime) -> list[_Row]:
    """The next that have scores, up to the first young one. One from the future, by a wrong clock, stops nothing."""
    columns = (frfs.c[name] for name in ("id", "member", "group_name", "time", "received", "standing"))
    query = sa.select(*columns, spectra.c.frf.label("spectrum")).outerjoin(spectra, spectra.c.frf == frfs.c.id)
    scored = query.where(frfs.c.id > after, frfs.c.score.is_not(None), frfs.c.received <= now())
    page = connection.execute(scored.order_by(frfs.c.id).limit(_PAGE_ROWS)).all()
    return list(takewhile(lambda row: row.received < before, page))


class _Sieve:
    """It is shown rows in order of arrival."""

    def __init__(self, connection: sa.Connection) -> None:
        self._slots: dict[tuple[str, bool], int | None] = {}  # of the last row, by member and whether it was unfit
        self._latest_from: dict[str, int] = {}
        self._alarms, self._advisories = defaultdict[str, list[datetime]](list), defaultdict[str, list[datetime]](list)
        events = sa.select(alarms.c.member, alarms.c.group_name, alarms.c.message)
        for member, group, message in connection.execute(events):
            if (event := msgspec.json.decode(message, type=_Event)).kind != "silence":
                (self._advisories[group] if group else self._alarms[member]).append(event.time)
        for times in (*self._alarms.values(), *self._advisories.values()):
            times.sort()

    def keeps(self, connection: sa.Connection, row: _Row) -> bool:
        return (
            self._opens_a_slot(connection, row)
            or row.spectrum is not None
            or _is_near(self._alarms[row.member], row.time)
            or _is_near(self._advisories[row.group_name or row.member], row.time)
            or self._is_among_the_latest(connection, row)
        )

    def _opens_a_slot(self, connection: sa.Connection, row: _Row) -> bool:
        """A backtest passes over an unfit measurement, so that one does not stand for its hour."""
        unfit = row.standing == Standing.UNFIT
        if (row.member, unfit) not in self._slots:
            is_unfit = sa.func.coalesce(frfs.c.standing, Standing.QUIET.value) == Standing.UNFIT.value
            earlier = sa.select(frfs.c.time).where(
                frfs.c.member == row.member, frfs.c.id < row.id, frfs.c.surprise.is_not(None), is_unfit == unfit
            )
            time = connection.scalar(earlier.order_by(frfs.c.id.desc()).limit(1))
            self._slots[row.member, unfit] = _slot(time) if time else None
        last, self._slots[row.member, unfit] = self._slots[row.member, unfit], _slot(row.time)
        return last != _slot(row.time)

    def _is_among_the_latest(self, connection: sa.Connection, row: _Row) -> bool:
        if row.member not in self._latest_from:
            own = sa.select(frfs.c.id).where(frfs.c.member == row.member).order_by(frfs.c.id.desc())
            self._latest_from[row.member] = connection.scalar(own.offset(_LATEST_KEPT - 1).limit(1)) or 0
        return bool(row.id >= self._latest_from[row.member])


def _slot(time: datetime) -> int:
    return int(time.timestamp() // _SLOT_S)


def _is_near(events: list[datetime], time: datetime) -> bool:
    first = bisect_left(events, time - _AROUND_AN_EVENT)
    return first < len(events) and events[first] <= time + _AROUND_AN_EVENT


def _strip(connection: sa.Connection, doomed: set[int]) -> None:
    """SQLite never reuses the room that a shortened row leaves in its page, so there the stretch is written anew."""
    stripped = {"score": None, "conditions": None}
    if connection.dialect.name != "sqlite":
        connection.execute(frfs.update().where(frfs.c.id.in_(sorted(doomed))).values(stripped))
        return
    for stretch in _stretches(sorted(doomed)):
        rows = connection.execute(sa.select(frfs).where(stretch).order_by(frfs.c.id)).mappings().all()
        connection.execute(frfs.delete().where(stretch))
        connection.execute(frfs.insert(), [{**row, **(stripped if row["id"] in doomed else {})} for row in rows])


def _stretches(numbers: list[int]) -> list[sa.ColumnElement[bool]]:
    """Ranges of ids that hold them all, and are short even where many rows without a score lie in between."""
    ends: list[list[int]] = []
    for number in numbers:
        if not ends or number - ends[-1][0] >= _PAGE_ROWS:
            ends.append([number, number])
        ends[-1][1] = number
    return [frfs.c.id.between(first, last) for first, last in ends]
