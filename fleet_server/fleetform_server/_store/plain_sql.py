"""SQL that SQLite and PostgreSQL share, for intake.

Building the parameters of a Core statement takes as long as all the rest of intake.
"""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa


def timestamp(time: datetime) -> str:
    """As `schema.UtcTime` stores it."""
    return time.astimezone(UTC).isoformat(" ", "microseconds")[:26]


def placeholders(count: int) -> str:
    return f"({','.join('?' * count)})"


def query(connection: sa.Connection, sql: str, values: tuple[object, ...]) -> list[Any]:
    return list(connection.exec_driver_sql(_in_dialect(connection, sql), values).all())


def execute_many(connection: sa.Connection, sql: str, rows: list[tuple[object, ...]]) -> None:
    if rows:
        connection.exec_driver_sql(_in_dialect(connection, sql), rows)


def _in_dialect(connection: sa.Connection, sql: str) -> str:
    return sql if connection.dialect.name == "sqlite" else sql.replace("?", "%s")
