"""Every version of the form."""

from datetime import datetime
from typing import NamedTuple

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from fleetform._messages.payloads import Status
from fleetform_server._store.schema import forms, members
from fleetform_server._training.check import Validation

_BELIEVABLE_LEAD = 100_000


class StoredForm(Struct, frozen=True):
    version: int
    created: datetime
    published: bool
    copy_of: int | None
    validation: Validation | None
    body: bytes


class Stamp(NamedTuple):
    version: int
    created: datetime
    copy_of: int | None


def newest_stamp(connection: sa.Connection) -> Stamp | None:
    """Of the newest form, without reading the form itself."""
    query = sa.select(forms.c.version, forms.c.created, forms.c.copy_of).order_by(forms.c.version.desc())
    row = connection.execute(query.limit(1)).first()
    return Stamp(*row) if row else None


def latest_version(connection: sa.Connection) -> int | None:
    version: int | None = connection.scalar(sa.select(sa.func.max(forms.c.version)))
    return version


def get_form(connection: sa.Connection, version: int | None) -> StoredForm | None:
    row = connection.execute(sa.select(forms).where(forms.c.version == version)).first()
    if row is None:
        return None
    validation = msgspec.json.decode(row.validation or "null", type=Validation | None)
    return StoredForm(row.version, row.created, row.published, row.copy_of, validation, row.body)


def add_form(
    connection: sa.Connection, body: bytes, validation: Validation | None, now: datetime, copy_of: int | None = None
) -> int:
    """The new version is also above any that a member runs, which matters after a restore from backup."""
    own = latest_version(connection) or 0
    statuses = connection.scalars(sa.select(members.c.status).where(members.c.status.is_not(None)))
    running = (msgspec.json.decode(status, type=Status).form_version or 0 for status in statuses)
    version = 1 + max([own, *(each for each in running if each < own + _BELIEVABLE_LEAD)])
    checked = msgspec.json.encode(validation).decode() if validation else None
    row = {
        "version": version,
        "created": now,
        "published": False,
        "copy_of": copy_of,
        "validation": checked,
        "body": body,
    }
    connection.execute(forms.insert().values(row))
    return version


def mark_published(connection: sa.Connection, version: int) -> None:
    connection.execute(forms.update().where(forms.c.version == version).values(published=True))


def is_published(connection: sa.Connection, version: int) -> bool:
    return bool(connection.scalar(sa.select(forms.c.published).where(forms.c.version == version)))


def versions(connection: sa.Connection) -> list[int]:
    return list(connection.scalars(sa.select(forms.c.version).order_by(forms.c.version)))


def previous_version(connection: sa.Connection) -> int | None:
    """The trained form before the present one's original, so that each rollback goes one further back."""
    present = sa.select(sa.func.coalesce(forms.c.copy_of, forms.c.version)).order_by(forms.c.version.desc()).limit(1)
    earlier = sa.select(sa.func.max(forms.c.version)).where(
        forms.c.copy_of.is_(None), forms.c.version < (connection.scalar(present) or 0)
    )
    version: int | None = connection.scalar(earlier)
    return version
