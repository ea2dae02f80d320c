from dataclasses import replace

import numpy as np
import pytest

from fleetform import SensorSettings
from fleetform._modes.ambient.identify import AmbientBand, identify
from fleetform._signals.cross_spectra import SpectrumEstimator
from fleetform._signals.spectrum import ROTOR_SPEED, ROTOR_SPEED_SD
from fleetform_plugins._sensors.simulator import Simulator
from fleetform_plugins._sensors.wind import Wind

CHANNELS, RATE_HZ, DAY_S = ("tip", "mid", "root"), 64, 86400
STEADY = {"noise_seed": 1, "wander": 0, "temperature_swing_c": 0}


def simulator(member="a", channels=CHANNELS, **options):
    settings = SensorSettings(
        "simulator", member, RATE_HZ, channels, speed=1e9, options=STEADY | options, input="ambient"
    )
    return Simulator(settings)


def measure(sensor, channels=CHANNELS):
    estimator, speeds, done = SpectrumEstimator(channels, RATE_HZ, block=8192, averages=19), [], []
    while not done:
        samples = sensor.read()
        speeds.append(samples.conditions.get(ROTOR_SPEED, 0))
        done = estimator.feed(samples.values)
    return replace(done[0], conditions={ROTOR_SPEED: np.mean(speeds), ROTOR_SPEED_SD: np.std(speeds)})


def modes_found(sensor, spectrum):
    """For each of the blade's modes, what `identify` makes of it, and where it really is."""
    natural_hz, damping = sensor.blade.poles_at(15, spectrum.conditions[ROTOR_SPEED], 0)
    for hz, ratio, shape in zip(natural_hz, damping, sensor.blade.residues.T, strict=True):
        band = AmbientBand(0.8 * hz, 1.2 * hz, np.array([1.01 * hz]), np.array([ratio]), shape[None], False)
        yield identify(spectrum, band), hz, shape / shape[np.abs(shape).argmax()]


@pytest.mark.parametrize(("channels", "rotor_rpm"), [(CHANNELS, 0), (CHANNELS, 12), (("tip",), 0)])
def test_the_modes_are_found_where_they_are(channels, rotor_rpm):
    sensor = simulator(channels=channels, rotor_rpm=rotor_rpm)
    assert sensor.read().units == ("m/s^2",) * len(channels)
    for found, true_hz, shape in modes_found(sensor, measure(sensor, channels)):
        assert found.missing == [None]
        assert abs(np.log(found.natural_hz[0] / true_hz)) < 3.5 * np.sqrt(found.log_variances[0, 0]) < 0.03
        assert found.shapes[0] == pytest.approx(shape, abs=0.1)


def test_a_calm_leaves_only_the_sensors_noise():
    sensor = simulator(wind=0)
    spectrum = measure(sensor)
    assert spectrum.powers.mean() == pytest.approx(0.3**2 * 2 / RATE_HZ, rel=0.03)
    assert all(found.missing != [None] for found, *_ in modes_found(sensor, spectrum))


def test_harmonics_are_sharp_and_lie_at_multiples_of_the_reported_speed():
    spectrum = measure(simulator(rotor_rpm=15, wind=0, noise_rms=0.001))
    hz, power, turns_hz = spectrum.frequency_hz, spectrum.powers[:, 0], spectrum.conditions[ROTOR_SPEED] / 60
    assert hz[power.argmax()] == pytest.approx(turns_hz, abs=spectrum.spacing_hz)
    for order in (3, 6, 24):
        near = np.abs(hz / turns_hz - order) < 0.5
        assert np.average(hz[near], weights=power[near]) == pytest.approx(order * turns_hz, rel=0.004)
        assert power[near].max() > 100 * np.median(power[near])


def test_the_speed_is_nearly_steady_for_ten_minutes_and_ranges_widely_in_days():
    speeds = np.reshape(list(map(Wind(1, 15, 0, DAY_S).rpm, range(0, 3 * DAY_S, 60))), (-1, 10))
    spreads = speeds.std(axis=1) / speeds.mean(axis=1)
    assert 0.0005 < spreads.min() < np.median(spreads) < 0.003
    assert spreads.max() < 0.007
    assert speeds.min() < 10 < 14 < speeds.max() < 15.1


def test_sisters_share_the_gusts_and_the_speed_but_not_the_turbulence():
    own, sister = (
        [sensor.read() for _ in range(40)] for sensor in (simulator(name, day_s=3000, noise_rms=0) for name in "ab")
    )
    levels = [[run.values.std() for run in runs] for runs in (own, sister)]
    assert max(levels[0]) > 1.5 * min(levels[0])
    assert np.corrcoef(levels)[0, 1] > 0.6
    assert abs(np.corrcoef([np.concatenate([run.values[:, 0] for run in runs]) for runs in (own, sister)])[0, 1]) < 0.1
    assert simulator("a", rotor_rpm=15).read().conditions == simulator("b", rotor_rpm=15).read().conditions
