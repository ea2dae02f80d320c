"""The parts of FRFs that have not yet come in full.

They are kept in the database, so that a transfer outlives a restart, and servers that share the intake can each take
some of its parts.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from fleetform._messages.parts import Part
from fleetform_server._store.database import upsert
from fleetform_server._store.schema import frfs, parts, uploads

PER_MEMBER = 4  # an agent sends one message at a time, but may have a twin, or have shed one half way
MOST_BYTES = 2**32  # of all uploads, counted at their full size, so that each that has begun can finish
MOST_UPLOADS = 50_000
_MOST_SPANS = 64  # more than the parts that an agent can have under way without a gap being filled
_KEPT, _KEPT_WHEN_FULL = timedelta(days=7), timedelta(hours=1)  # after the last part
_LOCK = 2  # of PostgreSQL's advisory locks

Span = tuple[int, int]  # from a byte, up to but not including another


class Upload(NamedTuple):
    member: str
    fingerprint: str


class Shelf:
    """Lasts for one transaction that writes."""

    def __init__(self, connection: sa.Connection, now: datetime) -> None:
        self._connection, self._now = connection, now
        self._taken: tuple[int, int] | None = None  # uploads and their bytes, once they have been counted
        if connection.dialect.name != "sqlite":  # which has one writer anyway
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))

    def is_stored(self, upload: Upload) -> bool:
        """Whether the message is there already, and only its receipt was lost."""
        return self._connection.scalar(sa.select(frfs.c.id).where(_rows_of(frfs, upload))) is not None

    def add(self, upload: Upload, size: int, new: Sequence[Part]) -> int | None:
        """How many bytes from the start are now held, or None if there is no room. No byte is kept twice."""
        row = self._connection.execute(sa.select(uploads).where(_rows_of(uploads, upload))).first()
        if row and row.size != size:
            self.drop([upload])
            row = None
        if row is None and not self._make_room(upload.member, size):
            return None
        spans, rows = msgspec.json.decode(row.spans, type=list[Span]) if row else [], []
        for part in new:
            if len(joined := _joined([*spans, (part.offset, part.end)])) <= _MOST_SPANS:
                for start, end in _gaps(spans, part.offset, part.end):
                    data = part.data[start - part.offset : end - part.offset]
                    rows.append({**upload._asdict(), "start": start, "data": data})
                spans = joined
        if rows:
            self._connection.execute(parts.insert(), rows)
        state = {"spans": msgspec.json.encode(spans).decode(), "touched": self._now}
        insert = upsert(self._connection, uploads).values(**upload._asdict(), size=size, **state)
        self._connection.execute(insert.on_conflict_do_update(index_elements=list(Upload._fields), set_=state))
        return spans[0][1] if spans[0][0] == 0 else 0

    def joined(self, upload: Upload) -> bytes:
        query = sa.select(parts.c.data).where(_rows_of(parts, upload)).order_by(parts.c.start)
        return b"".join(self._connection.scalars(query))

    def drop(self, gone: Iterable[Upload]) -> None:
        for upload in gone:
            for table in (parts, uploads):
                self._connection.execute(table.delete().where(_rows_of(table, upload)))

    def _make_room(self, member: str, size: int) -> bool:
        own = sa.select(uploads.c.member, uploads.c.fingerprint).where(uploads.c.member == member)
        self._drop_selected(own.order_by(uploads.c.touched.desc()).offset(PER_MEMBER - 1))
        if self._taken is None:
            self._taken = self._expire(_KEPT)
            if not _has_room(*self._taken, size):
                self._taken = self._expire(_KEPT_WHEN_FULL)
        count, taken_bytes = self._taken
        if not _has_room(count, taken_bytes, size):
            return False
        self._taken = (count + 1, taken_bytes + size)
        return True

    def _expire(self, age: timedelta) -> tuple[int, int]:
        """The count and bytes of the uploads that are left."""
        stale = uploads.c.touched < self._now - age
        self._drop_selected(sa.select(uploads.c.member, uploads.c.fingerprint).where(stale))
        count, size = self._connection.execute(sa.select(sa.func.count(), sa.func.sum(uploads.c.size))).one()
        return count, size or 0

    def _drop_selected(self, query: "sa.Select[str, str]") -> None:
        self.drop([Upload(*row) for row in self._connection.execute(query)])


def _has_room(count: int, taken_bytes: int, size: int) -> bool:
    return count < MOST_UPLOADS and taken_bytes + size <= MOST_BYTES


def _rows_of(table: sa.Table, upload: Upload) -> sa.ColumnElement[bool]:
    return (table.c.member == upload.member) & (table.c.fingerprint == upload.fingerprint)


def _joined(spans: list[Span]) -> list[Span]:
    """The same bytes in the fewest spans, in order."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def _gaps(spans: list[Span], start: int, end: int) -> list[Span]:
    """What the ordered spans leave out between `start` and `end`."""
    gaps = []
    for held_from, held_to in [*spans, (end, end)]:
        if start < min(held_from, end):
            gaps.append((start, min(held_from, end)))
        start = max(start, held_to)
    return gaps
