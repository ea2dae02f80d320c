import numpy as np
import pytest
from scipy import signal

from fleetform import InputError, Samples
from fleetform._acquire.measurer import Measurer
from fleetform._daemon.config import parse_agent_config
from support.site import agent_table

COUNT = 1024 * 12


@pytest.fixture
def values(rng):
    force = rng.normal(size=3 * COUNT)
    return np.column_stack(
        [force, signal.lfilter(*signal.iirpeak(0.3, 200), force) + 0.1 * force, 2 * force]
    ) + rng.normal(0, 0.005, (3 * COUNT, 3))


def measure(folder, values, **changes):
    return Measurer(parse_agent_config(agent_table(folder, **changes), folder)).feed(Samples(values), 0)


@pytest.mark.parametrize("spoil", [lambda x: x, lambda x: np.round(20 * x), lambda x: x + 1e4])
def test_good_data_passes_although_leakage_lowers_the_coherence_at_its_peak(tmp_path, values, spoil):
    assert [(each.faults, each.frf.channels) for each in measure(tmp_path, spoil(values))] == [((), ("tip", "mid"))] * 3


def test_a_binary_force_is_not_clipping(tmp_path, values):
    force = np.sign(values[:, :1])
    assert measure(tmp_path, np.hstack([force, values[:, 1:] / 100 + force]))[0].faults == ()


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x: np.clip(x, -4, 4), "mid: is clipping"),
        (lambda x: np.full_like(x, 0.3), "mid: is flat"),
        (lambda x: np.where(np.arange(x.size) == 7, np.nan, x), "mid: gives NaN"),
        (lambda x: x + 3 * np.random.default_rng(0).normal(size=x.size), "mid: has poor coherence"),
    ],
)
def test_one_failed_accelerometer_is_named_and_blinds_neither_the_other_nor_the_next_frf(
    tmp_path, values, spoil, fault
):
    expected = measure(tmp_path, values)
    values[:COUNT, 2] = spoil(values[:COUNT, 2])
    first, second, _ = measure(tmp_path, values)
    assert ([each[: len(fault)] for each in first.faults], first.frf.channels, second.faults) == ([fault], ("tip",), ())
    assert np.array_equal(first.frf.values[0], expected[0].frf.values[0])


@pytest.mark.parametrize("spoil", [np.zeros_like, np.random.default_rng(0).permutation, lambda x: x / 1000])
def test_no_excitation_gives_no_frf(tmp_path, values, spoil):
    values[:, 0] = spoil(values[:, 0])
    first = measure(tmp_path, values, quality={"min_force_rms": 0.1})[0]
    assert first.frf is None
    assert first.faults[0].startswith("force: no excitation")


@pytest.mark.parametrize(("real_hz", "faulty"), [(128.2, False), (124, True)])
def test_the_rate_is_checked_against_the_clock(tmp_path, values, real_hz, faulty):
    measurer = Measurer(parse_agent_config(agent_table(tmp_path), tmp_path))
    firsts = range(0, COUNT + 128, 64)  # a fast clock takes a few more samples for an FRF
    (done,) = [each for n in firsts for each in measurer.feed(Samples(values[n : n + 64], live=True), n / real_hz)]
    assert (done.frf is None, any("sample rate is 124 Hz" in each for each in done.faults)) == (faulty, faulty)


def test_sensitivity_unit_polarity_and_delay(tmp_path, rng):
    newtons = rng.normal(size=COUNT)
    volts = np.column_stack([0.02 * newtons, 0.1 * 3 * newtons, -4096 * np.roll(newtons, 2)])
    calibration = {
        "force": {"sensitivity": "20 mV/N"},
        "tip": {"sensitivity": "100 mV/g", "unit": "m/s^2"},
        "mid": {"sensitivity": "4096 counts/g", "polarity": -1, "delay_s": 2 / 128},
    }
    frf = measure(tmp_path, volts, sensor={"calibration": calibration})[0].frf
    assert frf.units == ("(m/s^2)/N", "g/N")
    np.testing.assert_allclose(frf.values[:, 2:], np.broadcast_to([[3 * 9.80665], [1]], (2, 511)), rtol=0.01)


@pytest.mark.parametrize(
    ("calibration", "cause"),
    [
        ({"top": {}}, "none of the channels"),
        ({"tip": {"sensitivity": "100"}}, "100 mV/g"),
        ({"tip": {"gain": 2}}, r"calibration\.tip\.gain"),
    ],
)
def test_a_bad_calibration_is_named(tmp_path, calibration, cause):
    with pytest.raises(InputError, match=cause):
        parse_agent_config(agent_table(tmp_path, sensor={"calibration": calibration}), tmp_path)
