"""A member under recorded weather, whose thermometer fails. With `-s`, this prints the figures of docs/sensors.md."""

from dataclasses import replace

import numpy as np
import pytest

from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.monitor import Monitor
from fleetform._signals.conditions import DOUBTFUL, SAMPLE_RATE
from support.instruments import Gauged, between_hours, recorded_weather, signed_messages

STEP_S, FAILS_AT, COUNT = 1200, 30, 130


@pytest.fixture(scope="module")
def air_c():
    """From the start of the ten days in April and May over which it changes most."""
    spring = recorded_weather("air_c")[2160:3600]
    start = np.abs(spring[24:] - spring[:-24]).argmax()
    return np.round(16 * between_hours(spring[start:], STEP_S)[:COUNT]) / 16


def monitor_of(config, form):
    forms = FormKeeper(config)
    for kind, payload in signed_messages(form, "b0").items():
        forms.offer(kind, payload, save=False)
    return Monitor(config, forms, b"")


@pytest.fixture
def watch(tmp_path, fleet_form, blades, air_c, rng):
    def judgements(readings, drop=0.0, checked=True):
        gauged = Gauged(tmp_path)
        monitor, done = monitor_of(gauged.config, fleet_form), []
        for number, (true_c, read_c) in enumerate(zip(air_c, readings, strict=True)):
            frf = blades[0].measure(rng, drop * (number >= COUNT - 10), temperature_c=true_c)
            conditions = gauged.read(read_c, STEP_S) if checked else {"temperature_c": read_c}
            frf = replace(frf, temperature_c=conditions.pop("temperature_c", None), conditions=conditions)
            done.append(monitor.judge(frf, gauged.conditions.taken_faults))
        return done

    return judgements


def raised_at(judgements):
    return next((number for number, each in enumerate(judgements) if each.events), None)


@pytest.mark.parametrize("failure", ["stuck", 0.0, 127.94, 60.0])
def test_a_failed_thermometer_raises_no_alarm_and_hides_no_damage(watch, air_c, failure):
    readings = air_c.copy()
    readings[FAILS_AT:] = air_c[FAILS_AT] if failure == "stuck" else failure
    if failure in ("stuck", 0.0):
        assert raised_at(watch(readings, checked=False)) is not None
    done = watch(readings, drop=0.03)
    assert raised_at(done) in range(COUNT - 10, COUNT - 7)
    learnt = [number for number, each in enumerate(done) if each.message.healthy]
    worst_c = np.abs(readings - air_c)[learnt].max()
    print(f"\n{failure}: {len(learnt) - FAILS_AT} learnt after it failed, at most {worst_c:.1f} °C off")
    assert learnt[:FAILS_AT] == list(range(FAILS_AT))
    assert worst_c < 4 if failure == "stuck" else len(learnt) == FAILS_AT
    assert (done[-1].message.temperature_c, len(done[-1].message.faults)) == (None, 1)
    assert not [name for each in done for name in each.message.conditions if "doubtful" in name]


def test_a_coarse_thermometer_is_borne_out_and_learnt_from(watch, air_c):
    done = watch(np.round(air_c))
    assert raised_at(done) is None
    assert sum(each.message.healthy for each in done) > 0.9 * COUNT


def test_before_the_rate_is_known_only_an_expected_measurement_is_scored(tmp_path, fleet_form, blades, rng):
    monitor = monitor_of(Gauged(tmp_path).config, fleet_form)
    off, right = (
        monitor.judge(replace(blades[0].measure(rng, drop), conditions={SAMPLE_RATE + DOUBTFUL: 1.0}), ())
        for drop in (0.01, 0)
    )
    assert (off.message.score, off.message.healthy, off.events) == (None, False, [])
    assert (right.message.score.novel, right.message.healthy) == (False, True)
    assert SAMPLE_RATE + DOUBTFUL not in off.message.conditions | right.message.conditions
