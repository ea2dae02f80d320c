"""The first schema. A released migration is never edited; a change to schema.py needs a new one."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_TEXT, _INT, _BIG, _BOOL = sa.Text, sa.Integer, sa.BigInteger, sa.Boolean
_TIME, _REAL, _BYTES = sa.DateTime, sa.Double, sa.LargeBinary
Types = dict[str, Any]


def _table(name: str, keys: Types, required: Types, optional: Types) -> None:
    op.create_table(
        name,
        *(sa.Column(key, kind, primary_key=True, autoincrement=key == "id") for key, kind in keys.items()),
        *(sa.Column(key, kind, nullable=False, unique=key == "fingerprint") for key, kind in required.items()),
        *(sa.Column(key, kind) for key, kind in optional.items()),
    )


def upgrade() -> None:
    _table("fleet", {"name": _TEXT}, {}, {})
    _table(
        "members",
        {"name": _TEXT},
        {"commission": _INT, "online": _BOOL, "silent": _BOOL, "last_contact": _TIME, "frf_count": _BIG},
        {"status": _TEXT, "last_frf": _BIG, "last_alarm": _BIG},
    )
    _table(
        "frfs",
        {"id": _ID},
        {"fingerprint": _TEXT, "member": _TEXT, "sequence": _BIG, "commission": _INT}
        | {"time": _TIME, "received": _TIME, "setup": _TEXT, "healthy": _BOOL},
        {"temperature_c": _REAL, "form_version": _INT, "surprise": _REAL, "score": _TEXT},
    )
    _table("spectra", {"frf": _ID}, {"message": _BYTES}, {})
    _table(
        "alarms",
        {"id": _ID},
        {"fingerprint": _TEXT, "member": _TEXT, "received": _TIME, "message": _TEXT},
        {"acknowledged": _TIME, "note": _TEXT},
    )
    _table(
        "forms",
        {"version": _INT},
        {"created": _TIME, "published": _BOOL, "body": _BYTES},
        {"copy_of": _INT, "validation": _TEXT},
    )
    _table(
        "baselines",
        {"form_version": _INT, "member": _TEXT},
        {"commission": _INT, "frf_count": _INT, "published": _BOOL, "body": _BYTES},
        {},
    )
    _table(
        "actions",
        {"id": _ID},
        {"time": _TIME, "action": _TEXT, "actor": _TEXT, "note": _TEXT, "outcome": _TEXT},
        {"member": _TEXT},
    )
    _table("deliveries", {"sink": _TEXT}, {"last_alarm": _BIG}, {})
    op.create_index("frfs_by_member", "frfs", ["member", "id"])
    op.create_index("alarms_by_member", "alarms", ["member", "id"])
    op.create_index("baselines_to_publish", "baselines", ["published"])
