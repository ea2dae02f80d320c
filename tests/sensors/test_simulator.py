import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from fleetform import FrfEstimator, InputError, SensorSettings
from fleetform_plugins._sensors.simulator import Simulator
from fleetform_plugins._sensors.weather import ColdSpell, Rotor, Weather
from support.curves import accelerance

CHANNELS = ("force", *(f"acc{n}" for n in range(10)))
QUIET = {"noise_seed": 1, "wander": 0, "noise_rms": 0, "temperature_swing_c": 0}
FRF_S = 8 * 16384 / 800
DAY_S = 86400
FROST = {"after_s": 0, "until_s": 5 * FRF_S, "temperature_c": -5}


def simulator(member="a", speed=1e9, **options):
    return Simulator(SensorSettings("simulator", member, 800, CHANNELS, speed=speed, options=QUIET | options))


def measure(sensor, averages=20, band=(40, 60)):
    estimator = FrfEstimator(CHANNELS, averages=averages)
    while not (done := estimator.feed(sensor.read().values)):
        pass
    return done[0].between(*band)


def resonance_hz(frf):
    power = np.abs(frf.values[0]) ** 4
    return power @ frf.frequency_hz / power.sum()


def test_its_frf_is_the_modal_sum_at_all_ten_accelerometers():
    sensor = simulator()
    frf, blade = measure(sensor), sensor.blade
    expected = np.array(
        [
            accelerance(frf.frequency_hz, *zip(blade.natural_hz, blade.damping, row, strict=True))
            for row in blade.residues
        ]
    )
    error = frf.values - expected
    error -= error.real.mean(axis=1, keepdims=True)  # sampling folds the highest modes into a constant
    assert np.linalg.norm(error) < 0.025 * np.linalg.norm(expected)


def test_members_differ_by_name_and_seed_alone():
    same, again, sister, other = (
        each.blade.natural_hz for each in (simulator(), simulator(noise_seed=2), simulator("b"), simulator(seed=1))
    )
    assert np.array_equal(same, again)
    assert 0 < np.abs(sister / same - 1).max() < 0.08
    assert not np.array_equal(same, other)


def test_warmth_and_scheduled_damage_lower_the_frequency():
    healthy = resonance_hz(measure(simulator(), 8))
    assert resonance_hz(measure(simulator(temperature_c=35), 8)) / healthy == pytest.approx(0.991, abs=0.003)
    sensor = simulator(damage=[{"after_s": 163.8, "until_s": 327.6, "frequency_drop": 0.02}])
    assert [resonance_hz(measure(sensor, 8)) / healthy for _ in range(3)] == pytest.approx([1, 0.98, 1], abs=0.001)


def test_a_released_config_gives_the_released_samples():
    sensor = Simulator(
        SensorSettings("simulator", "a", 800, CHANNELS, speed=1e9, options={"noise_seed": 1, "day_s": 100})
    )
    *_, third = (sensor.read() for _ in range(3))
    assert third.values[-1, :3] == pytest.approx([-16.2705718, 1.5196859, -1.51391871])
    assert (third.temperature_c, third.conditions, third.time) == (pytest.approx(20.9856555), {}, None)


def test_turning_stiffens_with_the_square_of_the_speed_and_damps():
    parked = measure(simulator(), 8)
    rest_hz = resonance_hz(parked)
    for rated_rpm in (50, 100):
        sensor = simulator(rotor_rpm=rated_rpm, day_s=1e12)  # a steady wind
        turning, rotor_hz = measure(sensor, 8), sensor.read().conditions["rotor_rpm"] / 60
        assert (resonance_hz(turning) ** 2 - rest_hz**2) / rotor_hz**2 == pytest.approx(60.8, rel=0.1)
        assert np.abs(turning.values[0]).max() < 0.95 * np.abs(parked.values[0]).max()


def test_sisters_share_a_rotor_speed_that_varies_up_to_the_rated_one():
    own, sister, other = (
        simulator(member, rotor_rpm=15, seed=seed, noise_seed=None).read().conditions
        for member, seed in (("a", 0), ("b", 0), ("a", 1))
    )
    assert own == sister != other
    speeds = list(map(Rotor(15, 0, DAY_S).rpm, range(0, 10 * DAY_S, 600)))
    assert (min(speeds), max(speeds)) == (7.5, 15)


def test_the_blade_lags_the_air_that_the_thermometer_reads():
    cold = {"cold_spells": [FROST], "day_s": 80}  # the front passes in 10 s
    mild_hz, prompt, slow = (
        resonance_hz(measure(simulator(), 8)),
        simulator(**cold),
        simulator(thermal_lag_s=2 * FRF_S, **cold),
    )
    prompt_rise, slow_rise = (
        [resonance_hz(measure(each, 8)) / mild_hz - 1 for _ in range(3)] for each in (prompt, slow)
    )
    assert np.divide(slow_rise, prompt_rise) == pytest.approx(1 - np.exp(-np.array([0.5, 1.5, 2.5]) / 2), abs=0.06)
    assert slow.read().temperature_c == prompt.read().temperature_c == pytest.approx(-5, abs=1)


def test_the_lag_is_of_the_first_order():
    weather, angle = Weather(15, 10, DAY_S, 3 * 3600, ()), 2 * np.pi * np.arange(24) / 24
    expected = 15 + 10 * np.imag(np.exp(1j * angle) / (1 + 2j * np.pi * 3 / 24))
    assert [weather.blade_c(3600 * hour) for hour in range(24)] == pytest.approx(expected, abs=0.01)


def ice_drops(member, band):
    iced, bare = (simulator(member, cold_spells=[FROST | {"ice": ice}]) for ice in (0.02, 0))
    return [1 - resonance_hz(measure(iced, 8, band)) / resonance_hz(measure(bare, 8, band)) for _ in range(7)]


def test_ice_builds_lowers_the_low_modes_most_and_melts():
    fifth, sister, third = ice_drops("a", (40, 60)), ice_drops("b", (40, 60)), ice_drops("a", (12, 20))
    assert fifth[0] < fifth[1] < fifth[2] == pytest.approx(0.82 * 0.02, rel=0.08)
    assert third[3] / fifth[3] == pytest.approx(0.91 / 0.82, rel=0.03)
    assert 0 < abs(sister[3] / fifth[3] - 1) < 0.16
    assert fifth[6] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("mean_c", "lag_s"), [(15, 0), (15, 7200), (-6, 3600), (-30, 0)])
def test_ice_grows_only_in_frost_and_melts_only_on_a_thawed_blade(mean_c, lag_s):
    weather = Weather(mean_c, 10, DAY_S, lag_s, [ColdSpell(DAY_S, 2 * DAY_S, -8, 0.02)])
    times_s = np.arange(0, 4 * DAY_S, 300)
    ice, air_c, blade_c = (np.array(list(map(each, times_s))) for each in (weather.ice, weather.air_c, weather.blade_c))
    assert (ice[0], ice.max(), ice[-1]) == (0, 0.02, 0 if mean_c + 10 > 0 else 0.02)
    assert (air_c[1:][np.diff(ice) > 0] < 0.5).all()
    assert (blade_c[1:][np.diff(ice) < 0] > 0).all()
    assert np.abs(np.diff(air_c)).max() < 1.5


def test_with_a_start_a_latecomer_and_a_laggard_meet_the_same_weather(monkeypatch):
    start = datetime(2030, 1, 1, tzinfo=UTC)
    wall_s = [start.timestamp()]
    monkeypatch.setattr(time, "time", lambda: wall_s[0])
    options = {"speed": 1000, "rotor_rpm": 15, "cold_spells": [FROST]}
    laggard = simulator("a", start=start, **options)
    assert laggard.read().temperature_c == pytest.approx(15, abs=1)
    wall_s[0] += 0.5
    late, behind = simulator("b", start="2030-01-01T00:00:00", **options).read(), laggard.read()
    assert late.time == behind.time == start + timedelta(seconds=500 + len(late.values) / 800)
    assert late.conditions == behind.conditions
    assert [late.temperature_c, behind.temperature_c] == pytest.approx([-5, -5], abs=1)


def test_with_a_start_time_only_rises_and_never_outruns_the_wall_clock():
    start = datetime.now(UTC)
    sensor, times = simulator(speed=500, start=start), []
    for pause_s in (0, 0.1, 0, 0, 0):
        time.sleep(pause_s)
        times.append(sensor.read().time)
    assert min(np.diff(times)) > timedelta(seconds=5)
    assert times[-1] <= start + 500 * (datetime.now(UTC) - start)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cold_spells": [FROST | {"until_s": 0}]}, "must end after it begins"),
        ({"cold_spells": [FROST | {"temperature_c": 2, "ice": 0.01}]}, "no ice builds at 2 °C"),
        ({"cold_spells": [FROST, FROST | {"after_s": 9}]}, "overlap from 9 s"),
        ({"start": "2001-01-01T00:00:00Z"}, "off the calendar"),
    ],
)
def test_impossible_weather_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        simulator(**options)
