from datetime import UTC, datetime

import numpy as np
import pytest

from fleetform import InputError, Samples
from fleetform._acquire.measurer import Measurer
from fleetform._daemon.config import parse_agent_config
from fleetform._signals.spectrum import ROTOR_SPEED_SD

RATE_HZ, BLOCK, AVERAGES = 64, 256, 13
COUNT = BLOCK + (AVERAGES - 1) * BLOCK // 4  # the samples of the first spectrum


def ambient_config(folder, sensor=(), frf=(), **keys):
    table = {
        "fleet": "farm",
        "member": "a",
        "form": {"public_key": "form.pub"},
        "sensor": {"plugin": "simulator", "rate_hz": RATE_HZ, "channels": ["tip", "mid"], **dict(sensor)},
        "frf": {"input": "ambient", "block": BLOCK, "averages": AVERAGES, **dict(frf)},
    }
    return parse_agent_config(table | keys, folder)


def measure(folder, values, **changes):
    return Measurer(ambient_config(folder, **changes)).feed(Samples(values), 0)


@pytest.fixture
def values(rng):
    return rng.normal(size=(2 * COUNT, 2))


def test_one_channel_gives_a_labelled_spectrum_over_the_range(tmp_path, values):
    config = ambient_config(tmp_path, {"channels": ["tip"]}, {"range_hz": [1, 20]}, group="rotor")
    time = datetime(2030, 1, 1, tzinfo=UTC)
    samples = Samples(values[:COUNT, :1], temperature_c=4, units=("g",), conditions={"rotor_rpm": 12.1}, time=time)
    ((spectrum, faults),) = Measurer(config).feed(samples, 0)
    assert (faults, spectrum.channels, spectrum.units, spectrum.time) == ((), ("tip",), ("g",), time)
    assert (spectrum.member, spectrum.group, spectrum.temperature_c) == ("a", "rotor", 4)
    assert spectrum.conditions == pytest.approx({"rotor_rpm": 12.1})
    assert spectrum.frequency_hz[[0, -1]].tolist() == [1, 20]
    assert spectrum.powers.mean() == pytest.approx(2 / RATE_HZ, rel=0.2)


def test_a_speed_that_varied_has_its_deviation_in_that_spectrum_alone(tmp_path, values):
    measurer = Measurer(ambient_config(tmp_path))
    first, second = (
        each.frf.conditions
        for part, rpm in zip(np.split(values, [COUNT // 2, COUNT]), (11.9, 12.1, 13.3), strict=True)
        for each in measurer.feed(Samples(part, conditions={"rotor_rpm": rpm}), 0)
    )
    assert first == pytest.approx({"rotor_rpm": 12, ROTOR_SPEED_SD: 0.1})
    assert second == pytest.approx({"rotor_rpm": 13.3})


def test_calibration_undoes_gain_polarity_and_delay(tmp_path, values):
    true = values[:, 0]
    calibration = {
        "tip": {"sensitivity": "100 mV/g"},
        "mid": {"sensitivity": "4096 counts/g", "polarity": -1, "delay_s": 1 / RATE_HZ},
    }
    given = np.column_stack([0.1 * true, -4096 * np.roll(true, 1)])
    found = measure(tmp_path, given, sensor={"calibration": calibration})[0].frf
    expected = measure(tmp_path, np.column_stack([true, true]))[0].frf
    assert found.units == ("g", "g")
    np.testing.assert_allclose(found.values[2:], expected.values[2:], rtol=0.05)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x: np.clip(x, -0.5, 0.5), "tip: is clipping; widen"),
        (np.zeros_like, "tip: is flat"),
        (lambda x: np.where(np.arange(x.size) == 7, np.nan, x), "tip: gives NaN"),
    ],
)
def test_the_first_channel_fails_like_any_other(tmp_path, values, spoil, fault):
    expected = measure(tmp_path, values)[0].frf
    values[:COUNT, 0] = spoil(values[:COUNT, 0])
    first, second = measure(tmp_path, values)
    assert ([each[: len(fault)] for each in first.faults], first.frf.channels, second.faults) == ([fault], ("mid",), ())
    assert np.array_equal(first.frf.powers[:, 0], expected.powers[:, 1])
    assert measure(tmp_path, values[:, :1], sensor={"channels": ["tip"]})[0].frf is None


@pytest.mark.parametrize("calm", [lambda x: x / 1e6, np.round, lambda x: 512.0 + (x > 0.7)])
def test_a_calm_is_no_fault_even_on_a_coarse_converter(tmp_path, values, calm):
    assert [each.faults for each in measure(tmp_path, calm(values), quality={"min_force_rms": 1})] == [(), ()]


def test_a_wrong_rate_gives_no_spectrum(tmp_path, values):
    measurer = Measurer(ambient_config(tmp_path))
    (done,) = (
        each for n in range(0, COUNT, 32) for each in measurer.feed(Samples(values[n : n + 32], live=True), n / 60)
    )
    assert done.frf is None
    assert "sample rate is 60 Hz" in done.faults[0]


def test_the_overlap_defaults_by_the_kind_of_input(tmp_path):
    choices = ({}, {"overlap": 0}, {"input": "force"})
    assert [ambient_config(tmp_path, frf=each).frf.overlap for each in choices] == [0.75, 0, 0]


@pytest.mark.parametrize(
    ("sensor", "frf", "cause"),
    [
        ({}, {"input": "wind"}, r"frf\.input"),
        ({}, {"window": "flattop"}, "leave frf.window out"),
        ({}, {"averaging": "exponential"}, "leave frf.averaging out"),
        ({"channels": []}, {}, r"sensor\.channels"),
        ({"channels": ["tip"]}, {"input": "force"}, 'set frf.input = "ambient"'),
        ({"channels": [f"a{n}" for n in range(65)]}, {}, "at most 64"),
        ({"channels": [f"a{n}" for n in range(40)]}, {"block": 16384}, "a spectrum would take 52,435,200 bytes"),
    ],
)
def test_a_config_that_cannot_work_is_refused(tmp_path, sensor, frf, cause):
    with pytest.raises(InputError, match=cause):
        ambient_config(tmp_path, sensor, frf)
