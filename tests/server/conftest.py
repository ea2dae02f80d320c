import pytest

from fleetform_server._store.database import Database


@pytest.fixture
def database_url():
    return "sqlite:///fleet.db"


@pytest.fixture
def database(database_url, tmp_path):
    opened = Database(database_url, tmp_path, "test")
    yield opened
    opened.close()
