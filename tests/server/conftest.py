import pytest

from fleetform_server._service.config import parse_server_config
from fleetform_server._store.database import Database
from support.fleet import BANDS
from support.site import server_table


@pytest.fixture
def database_url():
    return "sqlite:///fleet.db"


@pytest.fixture
def database(database_url, tmp_path):
    opened = Database(database_url, tmp_path, "test")
    yield opened
    opened.close()


@pytest.fixture
def config(database_url, tmp_path):
    return parse_server_config(server_table(database=database_url, training={"bands": BANDS}), tmp_path)
