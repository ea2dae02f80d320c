import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

from fleetform_server import train
from support import fleet
from support.curves import blade_frfs
from support.site import Site

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def site(tmp_path):
    made = Site(tmp_path)
    yield made
    made.close()


@pytest.fixture(scope="session")
def omgp_form():
    return train(blade_frfs(10), method="omgp", bands=[(48, 56)], components=4, restarts=2)


@pytest.fixture(scope="session")
def blades():
    return fleet.build(12, np.random.default_rng(1))


@pytest.fixture(scope="session")
def fleet_form(blades):
    return train(fleet.measure(blades, 30, np.random.default_rng(2)), bands=fleet.BANDS)


@pytest.fixture
def rng():
    return np.random.default_rng(7)
