import numpy as np

from fleetform._units import DAY_S
from fleetform._watch.learning import Ledger, Standing, choose, doubting_its_end, worth_keeping


def ledger(*spells, step_s=3600.0, offset_s=0.0):
    """Each spell is a standing and its days."""
    standing = np.concatenate([np.full(round(days * DAY_S / step_s), each) for each, days in spells])
    age_s = step_s * np.arange(standing.size)
    return Ledger(1.7e9 + age_s + offset_s, age_s, standing, {"temperature_c": 10 + 20 * np.sin(age_s / 5e6)})


def learnt_days(found):
    return found.age_s[choose(found).training] / DAY_S


def test_the_cost_is_bounded_and_the_whole_history_is_covered():
    for years in (1, 10):
        days = learnt_days(ledger((Standing.QUIET, 365 * years), step_s=410))
        assert 192 <= days.size <= 600
        assert np.diff([0, *days, 365 * years]).max() <= max(365 * years / 192, 5.1)


def test_the_last_days_before_an_alarm_are_not_learnt_however_long_it_stands():
    assert 54 < learnt_days(ledger((Standing.QUIET, 60), (Standing.SUSPECT, 300))).max() < 55


def test_first_measurements_are_learnt_at_once_but_for_those_held_out():
    first = choose(ledger((Standing.TAKEN_ON_TRUST, 4)))
    assert (first.training.tolist(), first.held_out.tolist()) == (list(range(86)), list(range(86, 96)))


def test_an_alarm_in_a_new_season_is_learnt_once_it_has_cleared_by_itself():
    spells = [(Standing.QUIET, 30), (Standing.SUSPECT_IN_NEW_SEASON, 10)]
    assert learnt_days(ledger(*spells, (Standing.SUSPECT, 30))).max() < 30
    assert ((days := learnt_days(ledger(*spells, (Standing.QUIET, 6))))[days > 30] < 40).sum() > 20


def test_ice_faults_and_alarms_in_known_weather_are_never_learnt():
    for bad in (Standing.SHARED, Standing.UNFIT, Standing.SUSPECT):
        days = learnt_days(ledger((Standing.QUIET, 30), (bad, 10), (Standing.QUIET, 30)))
        assert not ((days >= 30) & (days < 40)).any()


def test_sisters_choose_the_same_moments():
    mine, hers = (set(learnt_days(ledger((Standing.QUIET, 200), offset_s=each))) for each in (0, 60))
    assert len(mine & hers) > 0.9 * len(mine)


def test_pruning_keeps_what_is_chosen():
    whole = ledger((Standing.QUIET, 400))
    assert set(choose(whole).training) | set(choose(whole).held_out) <= set(kept := worth_keeping(whole))
    assert kept.size < 700


def test_a_change_that_still_stands_is_withheld_only_from_a_young_history():
    def withheld(hours, surprises):
        time_s = np.arange(hours) * 3600.0
        quiet = Ledger(time_s, time_s, np.full(hours, Standing.QUIET), {})
        doubted = doubting_its_end(quiet, np.r_[np.ones(hours - len(surprises)), surprises])
        return np.flatnonzero(doubted.standing == Standing.SUSPECT).tolist()

    assert withheld(30, [12] * 5) == [25, 26, 27, 28, 29]
    assert withheld(30, [12] * 3 + [1] * 15) == []
    assert withheld(200, [12] * 5) == []
