import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from fleetform import InputError
from fleetform._errors import WorkError
from fleetform_server._store import schema
from fleetform_server._store.database import Database


def test_the_migrations_build_the_schema(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_database_serves_one_fleet(database, database_url, tmp_path):
    with pytest.raises(InputError, match="belongs to the fleet test"):
        Database(database_url, tmp_path, "other")


def test_a_newer_database_asks_for_an_upgrade(database, database_url, tmp_path):
    with database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="newer fleetform"):
        Database(database_url, tmp_path, "test")


def test_a_lock_has_one_holder(database):
    with database.lock("forms") as first, database.lock("forms") as second:
        assert (first, second) == (True, False)
    with database.lock("forms") as again:
        assert again


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "x.db").write_text("not a database" * 100)
    with pytest.raises(WorkError, match="not a database"):
        Database("sqlite:///x.db", tmp_path, "test")
