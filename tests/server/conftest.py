"""Every test here runs on SQLite and on PostgreSQL."""

import os
import pwd
import secrets
import subprocess
import tempfile
from pathlib import Path

import pytest
import sqlalchemy as sa

from fleetform_server._service.config import parse_server_config
from fleetform_server._store.database import Database
from support.fleet import BANDS
from support.needs import program
from support.processes import reserve_port
from support.site import server_table


@pytest.fixture(scope="session")
def postgres():
    """A cluster of its own, on loopback. PostgreSQL will not run as root."""
    tools = max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=None) or program("pg_ctl")
    user, port = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else os.geteuid(), reserve_port()
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, user, -1)

        def control(*arguments):
            subprocess.run([tools, "-D", f"{folder}/data", "-s", *arguments], user=user, cwd=folder, check=True)

        control("init", "-o", "--auth=trust --username=test --no-sync --encoding=UTF8")
        control("start", "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F")
        yield f"test@127.0.0.1:{port}"
        control("stop", "-m", "immediate")


@pytest.fixture
def postgres_url(postgres):
    name = f"t{secrets.token_hex(6)}"
    engine = sa.create_engine(f"postgresql+pg8000://{postgres}/postgres", isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    engine.dispose()
    return f"postgresql://{postgres}/{name}"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return "sqlite:///fleet.db" if request.param == "sqlite" else request.getfixturevalue("postgres_url")


@pytest.fixture
def database(database_url, tmp_path):
    opened = Database(database_url, tmp_path, "test")
    yield opened
    opened.close()


@pytest.fixture
def config(database_url, tmp_path):
    return parse_server_config(server_table(database=database_url, training={"bands": BANDS}), tmp_path)
