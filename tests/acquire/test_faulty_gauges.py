"""Which readings are faults. With `-s`, this prints the figures of docs/sensors.md."""

import numpy as np
import pytest

from fleetform import Samples
from fleetform._acquire.measurer import Measurer
from fleetform._daemon.config import parse_agent_config
from support.instruments import Gauged, between_hours, recorded_weather
from support.site import agent_table

TOPIC = {"topic": "t"}
HOUR, DAY = 6, 144  # in readings, ten minutes apart
ZERO_BYTES = b"00 00 00 00 00 00 00 00 00 : crc=00 YES\n00 00 00 00 00 00 00 00 00 t=0\n"
REAL_ZERO = b"00 00 4b 46 7f ff 10 10 b2 : crc=b2 YES\n00 00 4b 46 7f ff 10 10 b2 t=0\n"


def daily(count, mean=18.0, swing=5.0, resolution=1 / 16):
    return list(np.round((mean + swing * np.sin(2 * np.pi * np.arange(count) / DAY)) / resolution) * resolution)


@pytest.mark.parametrize("table", [None, TOPIC])
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("temperature_c", 127.94, "short of power"),
        ("temperature_c", 127.9375, "short of power"),
        ("temperature_c", 85.0, "just been reset"),
        ("temperature_c", -127.0, "unplugged"),
        ("temperature_c", 0.0, "shorted data line"),
        ("temperature_c", 55.0, "faster than weather"),
        ("temperature_c", 21000.0, "temperature.scale"),
        ("rotor_rpm", 6553.5, "conditions.rotor_rpm.max_step"),
        ("load", -9999.0, "jumped"),
        ("load", np.inf, "not believable"),
    ],
)
def test_a_failure_is_a_fault_from_its_first_reading_to_its_last(tmp_path, table, name, value, cause):
    gauged, weather = Gauged(tmp_path, name, table), daily(3 * DAY)
    for start, length in ((0, 1), (HOUR + 1, 2 * DAY)):
        assert gauged.verdicts([*weather[start : start + HOUR], *[value] * length]) == "g" * HOUR + "f" * length
        assert cause in gauged.fault
    assert (gauged.verdicts(weather[-HOUR:]), gauged.fault) == ("g" * HOUR, "")


def test_nine_zero_bytes_are_told_from_a_real_zero(tmp_path):
    assert Gauged(tmp_path, table=TOPIC).verdicts([0.5, ZERO_BYTES, REAL_ZERO, 0.25]) == "gfdg"


def test_a_gauge_that_is_dead_from_the_start_sets_no_standard(tmp_path):
    assert Gauged(tmp_path).verdicts([0.0] * (DAY + 3) + [31.0, 31.5]) == "d" * (DAY + 1) + "ffgg"
    assert Gauged(tmp_path, "load").verdicts([-9999, -9999, 3, 4, -9999, 5]) == "ffggfg"


@pytest.mark.parametrize(("resolution", "hours"), [(0.01, 12), (1 / 16, 24), (1.0, 72)])
def test_a_stuck_thermometer_is_soon_doubtful_and_later_a_fault_until_it_moves(tmp_path, resolution, hours):
    gauged, weather = Gauged(tmp_path), daily(DAY + 1, resolution=resolution)
    gauged.verdicts(weather[:-1])
    assert gauged.verdicts([19.0]) == "g"
    stuck = gauged.verdicts([19.0] * 4 * DAY)
    assert stuck.index("d") < 8
    assert stuck[hours * HOUR - 1 :] == "d" + "f" * (4 * DAY - hours * HOUR)
    assert "is stuck at 19 °C" in gauged.fault
    assert gauged.verdicts([-12.0, -11.0]) == "gg"


def test_a_stuck_speed_is_a_fault(tmp_path, rng):
    gauged = Gauged(tmp_path, "rotor_rpm")
    assert "f" not in gauged.verdicts(rng.uniform(6, 14, 50).round(2))
    assert gauged.verdicts([9.37] * (DAY + 2) + [12.2]).endswith("dfg")


def test_a_thermometer_that_keeps_its_new_level_is_believed_in_the_end(tmp_path):
    gauged = Gauged(tmp_path)
    gauged.verdicts(daily(DAY))
    verdicts = gauged.verdicts(daily(4 * DAY, mean=40))
    assert 6 * HOUR <= verdicts.index("d") < 7 * HOUR  # the time is counted at each change of the reading
    assert 3 * DAY <= verdicts.index("g") < 3 * DAY + HOUR


def test_a_repair_ends_a_fault_although_the_agent_was_restarted_for_it(tmp_path):
    before, after = Gauged(tmp_path), Gauged(tmp_path)
    assert before.verdicts([18, 18.5, 60, 61, 60.5]) == "ggfff"
    after.conditions.restore(before.conditions.tracks)
    assert after.verdicts([61.5, 19, 19.5]) == "fgg"


def test_after_a_restart_any_weather_may_follow_but_zero_is_doubtful(tmp_path):
    before = Gauged(tmp_path)
    before.verdicts(daily(HOUR))
    for readings, expected in (([-20, -20.5], "gg"), ([0, 0], "dd")):
        after = Gauged(tmp_path)
        after.conditions.restore(before.conditions.tracks)
        assert after.verdicts(readings) == expected


@pytest.mark.parametrize("source", [{}, TOPIC])
def test_limits_can_be_set_for_a_topic_and_for_a_plugin(tmp_path, source):
    chamber = Gauged(tmp_path, table=source | {"max_step": 50, "stuck_after_s": float("inf")})
    assert chamber.verdicts([20] * 4 * DAY + [60, 5]) == "g" * (4 * DAY + 1) + "f"
    strict = Gauged(tmp_path, "load", table=source | {"stuck_after_s": 1000})
    assert strict.verdicts([5, 5, 5, 0, 0, 0]) == "ggfggg"


@pytest.mark.parametrize(
    ("column", "resolution", "step_s"),
    [
        ("air_c", 0.1, 3600),
        ("air_c", 1 / 16, 1200),
        ("air_c", 1.0, 3600),
        ("temperature_c", 0.01, 3600),
        ("temperature_c", 1.0, 3600),
        ("humidity_percent", 1.0, 3600),
        ("sun_w_m2", 1.0, 3600),
        ("wind_m_s", 0.1, 3600),
    ],
)
def test_recorded_weather_gives_no_fault(tmp_path, column, resolution, step_s):
    values = np.round(between_hours(recorded_weather(column), step_s) / resolution) * resolution
    verdicts = Gauged(tmp_path, "temperature_c" if column == "air_c" else column).verdicts(values.tolist(), step_s)
    print(f"\n{column} to {resolution:g}: {verdicts.count('d') / len(verdicts):.1%} of {len(verdicts)} doubtful")
    assert "f" not in verdicts
    in_whole_degrees = column.endswith("_c") and resolution == 1
    assert verdicts.count("d") / len(verdicts) < (0.6 if in_whole_degrees else 0.1)


def test_a_rotor_may_park_for_days_and_hold_its_rated_speed(tmp_path, rng):
    turning = np.minimum(rng.uniform(6, 14, 2 * DAY).round(1), 12.1).tolist()
    assert set(Gauged(tmp_path, "rotor_rpm").verdicts([*turning, *[0] * 9 * DAY, *turning, *[12.1] * 2 * DAY])) == {"g"}
    assert set(Gauged(tmp_path, "rotor_rpm").verdicts([*[0] * 2 * DAY, *turning])) == {"g"}


@pytest.mark.parametrize(("name", "held"), [("pitch_deg", 2.37), ("blade_angle", 88.6), ("set_point", 5.0)])
def test_a_position_may_rest_for_weeks_and_then_change_at_a_stroke(tmp_path, rng, name, held):
    moving = rng.uniform(0, 6, 2 * DAY).round(2).tolist()
    assert set(Gauged(tmp_path, name).verdicts([*moving, *[held] * 14 * DAY, *moving])) == {"g"}
    assert set(Gauged(tmp_path, name).verdicts([held] * 14 * DAY)) == {"g"}


@pytest.mark.parametrize("held_c", [0.0, 0.0625])
def test_melting_ice_may_hold_a_thermometer_for_days(tmp_path, held_c):
    thaw = [*np.arange(-5, 0, 1 / 16), *[held_c] * 5 * DAY, *np.arange(0.125, 5, 1 / 16)]
    verdicts = Gauged(tmp_path).verdicts(thaw)
    assert "f" not in verdicts
    assert verdicts.endswith("g" * 78)


def test_a_hurried_replay_makes_no_fault_of_a_real_thermometer_nor_of_a_hurried_one(tmp_path):
    room = np.repeat([21.0, 21.0625, 21.125, 21.0625, 21.0, 20.9375], 60)  # steady for ten minutes at a time
    assert set(Gauged(tmp_path, table=TOPIC, speed=1500).verdicts(room, step_s=10)) == {"g"}
    hurried = 15 + 10 * np.sin(2 * np.pi * np.arange(100) * 10 * 1500 / 86400)
    for table in (TOPIC, None):
        assert set(Gauged(tmp_path, table=table, speed=1500).verdicts(hurried, step_s=10)) == {"g"}
    assert set(Gauged(tmp_path, speed=1500).verdicts([20.0] * 100, step_s=10)) == {"g"}


def test_the_simulators_own_weather_may_be_as_fast_as_one_likes(tmp_path):
    weather = {"temperature_swing_c": 30, "day_s": 100, "rotor_rpm": 15, "noise_seed": 0}
    config = parse_agent_config(agent_table(tmp_path, sensor={"speed": 1e6, "simulator": weather}), tmp_path)
    sensor, measurer = config.make_sensor(), Measurer(config)
    done = [each for _ in range(30) for each in measurer.feed(sensor.read(), 0)]
    assert [(each.faults, list(each.frf.conditions)) for each in done] == [((), ["rotor_rpm"])] * 10


def test_one_bad_reading_costs_its_own_frf_the_condition_and_nothing_else(tmp_path, rng):
    measurer = Measurer(parse_agent_config(agent_table(tmp_path, sensor={"plugin": "serial"}), tmp_path))
    reads = [
        Samples(rng.normal(size=(4096, 1)) * [1, 2, 3], temperature_c=each, conditions={"load": 2})
        for each in (18, 0, 18, 18, None, 18)
    ]
    spoilt, sound = (each for samples in reads for each in measurer.feed(samples, 0))
    assert (spoilt.frf.channels, spoilt.frf.temperature_c, spoilt.frf.conditions) == (("tip", "mid"), None, {"load": 2})
    assert spoilt.faults[0].startswith("temperature from the sensor: jumped from 18 to 0 °C")
    assert (sound.faults, sound.frf.temperature_c) == ((), 18)
