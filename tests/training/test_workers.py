import pytest
from distributed import LocalCluster

from fleetform._files.form_file import encode_form
from fleetform_server import train
from support.curves import blade_frfs
from support.fleet import BANDS, measure


@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_one_core_two_cores_and_a_dask_cluster_give_the_same_form(blades, rng):
    cases = [
        (measure(blades, 12, rng), {"bands": BANDS}),
        (blade_frfs(3), {"method": "omgp", "bands": [(48, 56)], "restarts": 3}),
    ]
    http = "127.0.0.1:0"  # even with no dashboard, Dask would listen on 8787
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=http) as cluster:
        for frfs, settings in cases:
            places = ({"jobs": 1}, {"jobs": 2}, {"dask": cluster.scheduler_address})
            assert len({encode_form(train(frfs, seed=4, **settings, **place)) for place in places}) == 1
        assert cluster.scheduler.n_tasks >= 2
