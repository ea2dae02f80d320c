import pytest

from support.devices import compile_sender


@pytest.fixture(scope="session")
def sender(tmp_path_factory):
    return compile_sender(tmp_path_factory.mktemp("sender"))
