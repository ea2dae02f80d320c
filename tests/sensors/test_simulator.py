import numpy as np
import pytest

from fleetform import FrfEstimator, SensorSettings
from fleetform_plugins._sensors.simulator import Simulator
from support.curves import accelerance

CHANNELS = ("force", *(f"acc{n}" for n in range(10)))
QUIET = {"noise_seed": 1, "wander": 0, "noise_rms": 0, "temperature_swing_c": 0}


def simulator(member="a", **options):
    return Simulator(SensorSettings("simulator", member, 800, CHANNELS, speed=1e9, options=QUIET | options))


def measure(sensor, averages=20):
    estimator = FrfEstimator(CHANNELS, averages=averages)
    while not (done := estimator.feed(sensor.read().values)):
        pass
    return done[0].between(40, 60)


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
