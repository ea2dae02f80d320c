"""Each member's baseline under each form."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from fleetform_server._store.database import upsert
from fleetform_server._store.forms import latest_version
from fleetform_server._store.schema import baselines, members


class StoredBaseline(NamedTuple):
    """One with an empty body only tells the agent its commission."""

    form_version: int
    member: str
    commission: int
    frf_count: int
    body: bytes


class Standing(NamedTuple):
    """What a member should be running. `frf_count` is None if no baseline is stored for its present commission."""

    commission: int
    frf_count: int | None


_COLUMNS = [baselines.c[name] for name in StoredBaseline._fields]


def put(connection: sa.Connection, rows: Iterable[StoredBaseline]) -> None:
    """Store baselines, unpublished. None replaces a newer one, or is kept if its member has been commissioned since."""
    insert = upsert(connection, baselines)
    newer = sa.tuple_(insert.excluded.commission, insert.excluded.frf_count) > sa.tuple_(
        baselines.c.commission, baselines.c.frf_count
    )
    changes = {name: insert.excluded[name] for name in ("commission", "frf_count", "body", "published")}
    commissions = {
        row.name: row.commission
        for row in connection.execute(sa.select(members.c.name, members.c.commission).where(members.c.commission > 0))
    }
    if values := [
        {**row._asdict(), "published": False} for row in rows if row.commission >= commissions.get(row.member, 0)
    ]:
        connection.execute(
            insert.on_conflict_do_update(index_elements=["form_version", "member"], set_=changes, where=newer), values
        )


def of_version(connection: sa.Connection, version: int, member: str | None = None) -> list[StoredBaseline]:
    query = sa.select(*_COLUMNS).where(baselines.c.form_version == version)
    return [
        StoredBaseline(*row)
        for row in connection.execute(query if member is None else query.where(baselines.c.member == member))
    ]


def standings(connection: sa.Connection, version: int, names: Sequence[str]) -> dict[str, Standing]:
    current = (
        (baselines.c.member == members.c.name)
        & (baselines.c.form_version == version)
        & (baselines.c.commission == members.c.commission)
    )
    query = sa.select(members.c.name, members.c.commission, baselines.c.frf_count).outerjoin(baselines, current)
    return {
        row.name: Standing(row.commission, row.frf_count)
        for row in connection.execute(query.where(members.c.name.in_(names)))
    }


def unpublished(connection: sa.Connection, most: int) -> list[StoredBaseline]:
    due = ~baselines.c.published & (baselines.c.form_version == (latest_version(connection) or 0))
    return [StoredBaseline(*row) for row in connection.execute(sa.select(*_COLUMNS).where(due).limit(most))]


def mark_published(connection: sa.Connection, rows: Sequence[StoredBaseline]) -> None:
    """Only as they were: one that has changed meanwhile is still due."""
    same = sa.tuple_(*_COLUMNS[:4]).in_([row[:4] for row in rows])
    connection.execute(
        baselines.update()
        .where(baselines.c.form_version == rows[0].form_version, ~baselines.c.published, same)
        .values(published=True)
    )


def publish_again(connection: sa.Connection, version: int, names: Sequence[str]) -> None:
    connection.execute(
        baselines.update()
        .where(baselines.c.form_version == version, baselines.c.member.in_(names))
        .values(published=False)
    )


def set_commission(connection: sa.Connection, member: str, commission: int) -> None:
    connection.execute(
        members.update()
        .where(members.c.name == member, members.c.commission < commission)
        .values(commission=commission)
    )
