import numpy as np
import pytest

from fleetform import InputError, Samples
from fleetform._acquire.measurer import make_measurer
from fleetform._daemon.config import parse_agent_config
from support.hits import BLOCK, RATE_HZ, spaced, struck, true_frf
from support.site import agent_table


def measurer_for(folder, channels=("force", "tip"), calibration=None, **frf):
    sensor = {"rate_hz": RATE_HZ, "channels": list(channels), "calibration": calibration or {}}
    table = agent_table(folder, sensor=sensor, frf={"input": "hammer", "block": BLOCK, "averages": 3, **frf})
    return make_measurer(parse_agent_config(table, folder))


def play(measurer, values, about=lambda first: {}):
    firsts = range(0, len(values), 100)
    return [each for n in firsts for each in measurer.feed(Samples(values[n : n + 100], **about(n)), 0)]


def test_good_hits_make_an_frf_under_their_own_conditions_and_the_others_are_counted(tmp_path, caplog):
    measurer = measurer_for(tmp_path)
    values = struck({**spaced(6), 1720: 0.6}, 20000)

    def about(first):
        return {"clipped": (1,) * (first == 3200), "gap": first == 4900, "temperature_c": 10 if first < 10000 else 30}

    ((frf, faults),) = play(measurer, values, about)
    assert (faults, frf.averages, frf.temperature_c) == ((), 3, 10)
    np.testing.assert_allclose(frf.between(15, 60).values[0], true_frf(frf.between(15, 60).frequency_hz), atol=0.1)
    assert [measurer.counters[f"{kind}_hits"] for kind in ("rejected", "double", "overload", "gap")] == [3, 1, 1, 1]
    assert "hit 2 is rejected: a double hit" in caplog.text


def test_waiting_is_no_fault_but_ten_bad_hits_in_a_row_are(tmp_path):
    measurer = measurer_for(tmp_path, calibration={"force": {"full_scale": 0.5}})
    assert play(measurer, struck({}, 20000)) == play(measurer_for(tmp_path), np.zeros((20000, 2))) == []
    ((frf, (fault,)),) = play(measurer, struck(spaced(11), 17000))
    assert frf is None
    assert "10 hits in a row" in fault
    assert "overload" in fault


@pytest.mark.parametrize(("broken", "why"), [(np.nan, "NaN"), (1.7, "is flat")])
def test_a_broken_response_is_left_out_and_the_others_go_on(broken, why, tmp_path):
    values = np.column_stack([struck(spaced(3), 5000), np.full(5000, broken)])
    ((frf, (fault,)),) = play(measurer_for(tmp_path, channels=("force", "tip", "mid")), values)
    assert frf.channels == ("tip",)
    assert fault.startswith("mid: ")
    assert why in fault


def test_an_agent_that_expects_a_steady_force_names_the_key(tmp_path):
    ((frf, faults),) = play(measurer_for(tmp_path, input="force"), struck(spaced(2), 3 * BLOCK))
    assert frf is None
    assert 'frf.input = "hammer"' in faults[0]


def test_keys_that_a_hammer_has_no_use_for_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"leave frf\.overlap out"):
        measurer_for(tmp_path, overlap=0.5)
