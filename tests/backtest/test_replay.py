"""What the whole method makes of a history: scoring, sisters, advisories, learning and retraining together."""

from dataclasses import replace

import numpy as np
import pytest

from fleetform_server import backtest
from support.service import SPIN, cracked, day_of, days_of, history, iced, lowered, only


def replay(table, **settings):
    return backtest(table, conditions=["rotor_rpm"], **settings)


def lone(table):
    return only(replace(table, groups=table.groups * 0), table.members == "r0a")


def with_condition(table, name, values):
    return replace(table, conditions={**table.conditions, name: values})


def first_alarms(result):
    """The day of each member's first alarm."""
    return {each.member: day_of(each) for each in reversed(result.events) if each.kind == "structure"}


def advisories(result):
    return [(each.group, each.cause) for each in result.events if each.kind == "shared"]


@pytest.fixture(scope="module")
def month():
    return history(30)


@pytest.fixture(scope="module")
def winter():
    return history(30, cold=(20, 24))


@pytest.mark.parametrize("grouped", [True, False])
@pytest.mark.parametrize(("step_s", "days", "learn_days"), [(3600, 60, 14), (41, 2.5, 1), (41, 1, 41 * 40 / 86400)])
def test_healthy_members_raise_nothing_however_often_they_measure(step_s, days, learn_days, grouped):
    result = replay(history(days, step_s=step_s, grouped=grouped), learn_days=learn_days)
    assert result.events == []
    assert result.members[0].days_judged == pytest.approx(days - learn_days, rel=0.02)


def test_a_crack_smaller_than_the_weather_is_found_by_its_sisters_and_not_without(month):
    table = cracked(month, "r0b", 20, 0.002)
    assert first_alarms(replay(table)) == {"r0b": pytest.approx(20.15, abs=0.15)}
    assert first_alarms(replay(replace(table, groups=table.groups * 0))).get("r0b", np.inf) > 20.5


def test_two_cracked_sisters_do_not_outvote_the_sound_one(month):
    result = replay(cracked(cracked(month, "r0a", 20, 0.01), "r0b", 20, 0.01))
    assert first_alarms(result) == dict.fromkeys(["r0a", "r0b"], pytest.approx(20.1, abs=0.1))
    assert advisories(result) == []


def spoilt(table, how):
    """Sister r0c, from day 18 on."""
    hers = (table.members == "r0c") & (days_of(table) > 18)
    natural_hz, rpm = table.natural_hz.copy(), table.conditions["rotor_rpm"].copy()
    if how == "silent":
        return only(table, ~hers)
    if how == "wild":
        natural_hz[hers] *= np.random.default_rng(0).lognormal(0, 0.02, (hers.sum(), 3))
    elif how == "damaged":
        natural_hz[hers] *= 0.97
    elif how == "without modes":
        natural_hz[hers, :2] = np.nan
    else:
        rpm[hers] = np.nan
    return replace(table, natural_hz=natural_hz, conditions={**table.conditions, "rotor_rpm": rpm})


@pytest.mark.parametrize("how", ["silent", "wild", "damaged", "without modes", "without a condition"])
def test_a_bad_sister_neither_raises_nor_hides_an_alarm(month, how):
    result = replay(spoilt(cracked(month, "r0a", 22, 0.004), how))
    alarms = first_alarms(result)
    assert (alarms["r0a"], "r0b" in alarms) == (pytest.approx(22.15, abs=0.15), False)
    assert ("r0c" in alarms, advisories(result)) == (how in ("wild", "damaged"), [])


def test_ice_is_an_advisory_and_is_not_learnt():
    table = iced(iced(history(50, cold=(20, 45)), 21, 33), 41, 44)
    result = replay(table)
    assert advisories(result) == [("r0", "ice"), ("r0", None)] * 2
    first, *later = map(day_of, result.events)
    assert 21 < first < 22.5  # in cold that the form has never seen, it is slower to be sure
    assert later == pytest.approx([33.2, 41.3, 44.2], abs=0.25)
    assert "ice is likely" in result.events[0].text


def test_a_shared_change_without_frost_is_not_called_ice(month):
    (event,) = replay(iced(month, 20, 99)).events
    assert (event.kind, event.cause, "ice" in event.text) == ("shared", "unexplained", False)


def test_a_change_that_outlasts_the_frost_says_so(winter):
    result = replay(iced(winter, 21, 99))
    assert advisories(result) == [("r0", "ice"), ("r0", "outlasted")]
    assert ("outlasted the frost" in result.events[1].text, first_alarms(result)) == (True, {})


def test_a_crack_under_ice_is_found_by_the_sisters(winter):
    table = lowered(iced(winter, 21, 24), ["r0a"], [22.5, 22.501], [0, 0.006], (0.2, 1, 0.2))
    assert first_alarms(replay(table)) == {"r0a": pytest.approx(22.65, abs=0.15)}


def test_a_lone_member_gets_an_advisory_for_ice_and_an_alarm_if_it_stays(winter):
    melted, stayed = replay(iced(lone(winter), 21, 24)), replay(iced(lone(winter), 21, 99))
    assert (advisories(melted), first_alarms(melted)) == ([("r0a", "ice"), ("r0a", None)], {})
    assert first_alarms(stayed) == {"r0a": pytest.approx(24.5, abs=0.4)}


def test_a_fall_too_sudden_for_ice_is_an_alarm_even_in_frost(winter):
    assert first_alarms(replay(cracked(lone(winter), "r0a", 22, 0.04))) == {"r0a": pytest.approx(22.1, abs=0.1)}


@pytest.mark.parametrize("grouped", [True, False])
def test_a_fall_that_the_sun_could_cause_counts_once_it_outlasts_the_day(grouped):
    table, everyone = history(24, grouped=grouped), ["r0a", "r0b", "r0c"]
    assert replay(lowered(table, everyone, [20.3, 20.35, 20.6, 20.65], [0, 0.005, 0.005, 0])).events == []
    first = replay(lowered(table, everyone, [20.3, 20.35], [0, 0.005])).events[0]
    assert (first.kind, day_of(first)) == ("shared" if grouped else "structure", pytest.approx(20.8, abs=0.2))


def test_frost_that_stiffens_is_no_news_and_is_learnt():
    table = history(45, cold=(20, 30), grouped=False)
    below_c = np.maximum(-table.conditions["temperature_c"], 0)
    result = replay(replace(table, natural_hz=table.natural_hz * (1 + 0.01 * below_c[:, None])))
    assert result.events == []
    effect = result.form.describe()["service"]["law"][0]
    frozen, mild = np.interp([-4, 5], effect["values"], np.array(effect["change_percent"])[:, 0])
    assert frozen - mild == pytest.approx(4 + 9 * 0.05, rel=0.15)


@pytest.mark.parametrize(("grouped", "most"), [(True, 0.0035), (False, 0.006)])
def test_a_crack_that_takes_a_year_is_not_learnt(grouped, most):
    table = history(260, grouped=grouped, step_s=7200)
    table = table if grouped else only(table, table.members == "r0a")
    result = replay(lowered(table, ["r0a"], [14, 14 + 365], [0, 0.01]))
    assert list(first_alarms(result)) == ["r0a"]
    assert 0.01 * (first_alarms(result)["r0a"] - 14) / 365 < most
    assert result.events[-1].state == "raised"


def test_disorder_gaps_lost_and_mis_tracked_modes_are_ordinary(rng):
    table = cracked(history(70), "r0c", 60, 0.005)
    natural_hz = np.where(rng.random(table.natural_hz.shape) < 0.1, np.nan, table.natural_hz)
    natural_hz *= np.where(rng.random(natural_hz.shape) < 0.003, 1.2, 1)
    table = only(replace(table, natural_hz=natural_hz), (days_of(table) < 25) | (days_of(table) > 50))
    result = replay(table)
    assert first_alarms(result) == {"r0c": pytest.approx(60.15, abs=0.15)}
    assert result.members[0].days_judged == pytest.approx(70 - 14 - 25, abs=0.6)
    assert replay(only(table, rng.permutation(np.r_[: len(table), :100]))).events == result.events


def test_it_never_looks_ahead(winter):
    table = cracked(iced(winter, 21, 24), "r0b", 26, 0.004)
    whole, early = replay(table, retrain_days=2), replay(only(table, days_of(table) < 26.2), retrain_days=2)
    assert early.events == [each for each in whole.events if day_of(each) < 26.2] != []
    np.testing.assert_allclose(early.trace.surprise, whole.trace.surprise[: len(early.history)], rtol=1e-5)


def test_a_member_that_joins_later_is_learnt_first(month):
    table = only(cracked(month, "r0c", 27, 0.01), (month.members != "r0c") | (days_of(month) > 12))
    result = replay(table, learn_days=7)
    assert first_alarms(result) == {"r0c": pytest.approx(27.1, abs=0.1)}
    assert [round(each.days_judged) for each in result.members] == [23, 23, 11]


def test_a_standing_alarm_does_not_fail_later_retrains():
    result = replay(cracked(lone(history(60)), "r0a", 35, 0.005))
    assert (list(first_alarms(result)), result.notes) == (["r0a"], [])


def test_a_newcomer_is_judged_once_it_is_learnt_however_rare_the_retrains(month):
    table = only(cracked(month, "r0c", 25, 0.02), (month.members != "r0c") | (days_of(month) > 12))
    assert first_alarms(replay(table, learn_days=7, retrain_days=100)) == {"r0c": pytest.approx(25.1, abs=0.1)}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("share", [0, 0.3])
def test_a_rotor_that_first_reaches_full_speed_raises_nothing(seed, share):
    table = history(40, seed)
    rpm = table.conditions["rotor_rpm"]
    slow = np.where(days_of(table) < 25, share * rpm, rpm)
    natural_hz = table.natural_hz * np.exp((slow**2 - rpm**2)[:, None] / 144 * SPIN)
    assert replay(with_condition(replace(table, natural_hz=natural_hz), "rotor_rpm", slow)).events == []


def test_sisters_that_have_all_lost_their_thermometer_still_see_a_crack(month):
    temperature_c = np.where(days_of(month) > 20, np.nan, month.conditions["temperature_c"])
    result = replay(with_condition(cracked(month, "r0a", 25, 0.005), "temperature_c", temperature_c))
    assert first_alarms(result) == {"r0a": pytest.approx(25.15, abs=0.15)}


def test_a_thermometer_that_stops_under_ice_is_no_thaw(winter):
    temperature_c = np.where(days_of(winter) > 22.5, np.nan, winter.conditions["temperature_c"])
    table = with_condition(iced(winter, 21, 99), "temperature_c", temperature_c)
    assert [each.cause for each in replay(only(table, days_of(table) < 24)).events] == ["ice"]


@pytest.mark.parametrize("drop", [0.01, 0.02])
def test_a_step_in_a_long_frost_is_not_excused_by_the_hours_that_follow(drop):
    result = replay(cracked(lone(history(45, cold=(25, 44))), "r0a", 40, drop))
    assert first_alarms(result) == {"r0a": pytest.approx(40.15, abs=0.15)}


def test_deviations_that_stop_being_stated_are_taken_to_be_as_usual(month, rng):
    natural_hz = month.natural_hz * rng.lognormal(0, 8e-4, month.natural_hz.shape)
    sd_hz = np.where(days_of(month)[:, None] < 18, 8e-4 * natural_hz, np.nan)
    assert replay(replace(month, natural_hz=natural_hz, sd_hz=sd_hz)).events == []


def test_a_crack_that_cancels_a_shared_rise_is_not_blamed_on_the_sisters(month):
    table = cracked(lowered(month, ["r0a", "r0b", "r0c"], [18, 18.1], [0, -0.005]), "r0a", 24, 0.005)
    assert list(first_alarms(replay(table))) == ["r0a"]


def test_in_a_large_group_the_living_are_heard():
    table = history(22, rotors=4)
    gone = np.isin(table.members, sorted(set(table.members))[1:9]) & (days_of(table) > 16)
    table = only(replace(table, groups=table.groups * 0 + "farm"), ~gone)
    assert first_alarms(replay(cracked(table, "r0a", 20, 0.005))) == {"r0a": pytest.approx(20.15, abs=0.15)}
