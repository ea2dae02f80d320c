"""Opening the database, bringing it up to date, and its transactions and locks."""

import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from fleetform._errors import InputError, WorkError
from fleetform_server._store import schema

REVISION = "0003"
_migrating = threading.Lock()  # Alembic keeps its context in a global


class Database:
    """One fleet's database: SQLite (a relative path is under `folder`) or PostgreSQL."""

    def __init__(self, url: str, folder: Path, fleet: str) -> None:
        self._url = _parse_url(url, folder)
        self.file = Path(self._url.database or "") if self._url.drivername == "sqlite" else None
        self.name = str(self.file or self._url.set(query={}).render_as_string(hide_password=True))
        try:
            self._engine = self._make_engine()
        except ImportError:
            raise InputError("PostgreSQL needs its driver; install fleetform with the extra [postgres]") from None
        self._migrate(fleet)

    def _make_engine(self) -> sa.Engine:
        if self.file is None:
            return sa.create_engine(self._url, pool_pre_ping=True, hide_parameters=True)
        self.file.parent.mkdir(parents=True, exist_ok=True)
        engine = sa.create_engine(
            self._url, connect_args={"timeout": 60, "isolation_level": None}, hide_parameters=True
        )

        @sa.event.listens_for(engine, "connect")
        def configure(connection: sqlite3.Connection, _record: object) -> None:
            connection.execute("PRAGMA page_size = 16384")
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")  # a receipt promises that the message outlives a power cut

        return engine

    def close(self) -> None:
        self._engine.dispose()

    def back_up(self, path: Path) -> None:
        """A consistent copy, while the server runs."""
        if self.file is None:
            raise InputError("PostgreSQL has its own tool for backups; use pg_dump")
        if path.exists():
            raise InputError(f"{path} exists, and a backup overwrites nothing; name a new file")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with closing(sqlite3.connect(self.file, timeout=60)) as source:
                source.execute("VACUUM INTO ?", (str(path),))
        except sqlite3.Error as error:
            path.unlink(missing_ok=True)
            raise WorkError(f"cannot write {path}: {error}; check its folder and the free space") from None

    def read(self) -> AbstractContextManager[sa.Connection]:
        return self._transaction("BEGIN")

    def write(self) -> AbstractContextManager[sa.Connection]:
        """A transaction that commits at its end. SQLite takes its lock first, so that it waits and does not fail."""
        return self._transaction("BEGIN IMMEDIATE")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection:
                if self.file:
                    connection.exec_driver_sql(begin)
                yield connection
        except (sa.exc.DBAPIError, sqlite3.Error) as error:
            cause = " ".join(str(getattr(error, "orig", error)).split())[:300]
            raise WorkError(f"the database {self.name} failed: {cause}; check it, its disk and its backup") from error

    @contextmanager
    def lock(self, name: str) -> Iterator[bool]:
        """Whether this process got the lock of that name. It is freed when the process ends, however that happens."""
        if self.file:
            with closing(sqlite3.connect(f"{self.file}.{name}-lock", timeout=0, isolation_level=None)) as holder:
                try:
                    got = bool(holder.execute("BEGIN EXCLUSIVE"))
                except sqlite3.OperationalError:
                    got = False
                yield got
        else:
            with self.read() as connection:
                yield bool(connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(zlib.crc32(name.encode())))))

    def _migrate(self, fleet: str) -> None:
        with self.read() as connection:
            current = _revision(connection) == REVISION
        if not current:
            with _migrating, self.write() as connection:
                if not self.file:
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(0)))
                self._upgrade(connection)
                if connection.scalar(sa.select(schema.fleet.c.name)) is None:
                    connection.execute(schema.fleet.insert().values(name=fleet))
        with self.read() as connection:
            if (owner := connection.scalar(sa.select(schema.fleet.c.name))) != fleet:
                raise InputError(f"the database {self.name} belongs to the fleet {owner}; give each fleet its own")

    def _upgrade(self, connection: sa.Connection) -> None:
        from alembic import command
        from alembic.config import Config

        if (_revision(connection) or "") > REVISION:
            raise InputError(f"the database {self.name} was made by a newer fleetform; upgrade this one")
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "fleetform_server._store:migrations")
        command.upgrade(config, REVISION)


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    return revision


def _parse_url(text: str, folder: Path) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.drivername == "sqlite" and url.database:
        return url.set(database=str(folder / url.database))
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url if "+" in url.drivername else url.set(drivername="postgresql+pg8000")
    raise InputError("database must be a URL such as sqlite:///fleet.db or postgresql://user:password@host/name")


def upsert(connection: sa.Connection, table: sa.Table) -> Any:
    """An INSERT that offers `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)
