"""The maths of the form that knows service, each part against something independent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Ridge

from fleetform._files.form_file import decode_form, encode_form
from fleetform._form.evidence import evidence
from fleetform._form.service.exposure import LAGGED, THAW, Exposure
from fleetform._form.service.law import is_frosty
from fleetform_server import train
from fleetform_server._training.service.regression import pool
from support import fleet
from support.service import LAG_H, SLOPE_PER_C, SPIN, days_of, history, only


@pytest.fixture(scope="module")
def table():
    return history(120, rotors=2, season_c=0)


@pytest.fixture(scope="module")
def form(table):
    return train(only(table, days_of(table) < 60), conditions=["rotor_rpm"])


def test_the_density_is_a_mixture_of_student_t_with_missing_entries_marginalised(rng):
    root, errors, weights = rng.normal(size=(4, 4)), rng.normal(size=(2, 3, 1, 4)), np.array([0.5, 0.3, 0.2])
    scale, present = root @ root.T + np.eye(4), np.array([[True] * 4, [True, False, True, False]])
    found = evidence(errors, np.tile(scale, (2, 1, 1, 1)), present[:, None], 7.0, weights)
    for row, kept in enumerate(present):
        each = stats.multivariate_t(shape=scale[np.ix_(kept, kept)], df=7).pdf(errors[row, :, 0][:, kept])
        assert (found.floor + found.excess)[row] == pytest.approx(-np.log(weights @ each))
    assert found.size.tolist() == [4, 2]


def test_the_pooled_law_is_ridge_regression_with_a_free_level_for_each_era(rng):
    phi, values, weight = rng.normal(size=(60, 3)), rng.normal(size=(60, 2)), rng.uniform(0.1, 1, 60)
    values[::7, 1], priors = np.nan, np.array([0.2, 1.0, 5.0])
    found = pool(phi, values, weight, np.array([0, 25]), priors).coefficients
    dense = np.column_stack([phi * priors, 1e4 * (np.arange(60) < 25), 1e4 * (np.arange(60) >= 25)])
    for entry, rows in enumerate(~np.isnan(values.T)):
        reference = Ridge(fit_intercept=False).fit(dense[rows], values[rows, entry], weight[rows])
        np.testing.assert_allclose(found[:, entry], reference.coef_[:3] * priors, rtol=1e-6)


def test_lags_follow_a_step_exponentially_however_they_are_sampled():
    for steps in (4, 400):
        exposure = Exposure().after(0, 10.0)
        for step in range(steps):
            exposure = exposure.after(4 * 3600 / steps, None if step == 1 else 20.0)
        assert [exposure.conditions()[name] for name in LAGGED] == pytest.approx(
            20 - 10 * np.exp(-4 / np.array([1, 3, 8, 24]))
        )
    assert list(exposure.after(7 * 86400, 20.0).conditions()) == [THAW]


def test_frost_lasts_until_enough_warmth_has_come():
    exposure, frosty = Exposure().after(0, -2.0), []
    for _ in range(8):
        exposure = exposure.after(3600, 5.0)
        frosty += is_frosty({name: np.array([value]) for name, value in exposure.conditions().items()}, 1).tolist()
    assert frosty == [True] * 5 + [False] * 3


def test_the_law_is_recovered(form):
    service = form.describe()["service"]
    temperature, speed = ({key: np.array(each[key]) for key in ("values", "change_percent")} for each in service["law"])
    slope = np.polyfit(temperature["values"], temperature["change_percent"], 1)[0]
    np.testing.assert_allclose(slope, 100 * SLOPE_PER_C, rtol=0.15)
    rise = speed["change_percent"][-1] - speed["change_percent"][0]
    np.testing.assert_allclose(rise, 100 * SPIN * (1 - (speed["values"][0] / 12) ** 2), rtol=0.06, atol=0.03)
    lag_h = sum(each["hours"] * each["change_percent_per_c"][0] for each in service["lags"]) / slope[0]
    assert lag_h == pytest.approx(LAG_H, abs=2.5)
    np.testing.assert_allclose(service["own_scatter_percent"], 100 * np.sqrt(2) * 1.5e-4, rtol=0.2)


def test_later_healthy_rows_are_flagged_at_no_more_than_about_the_stated_rate(form, table):
    scores = form.score_modes(only(table, days_of(table) >= 60))
    assert 0.001 < np.mean([each.novel for each in scores]) < 0.02


def under(table, **conditions):
    rows = only(table, days_of(table) > 110)
    return replace(rows, conditions={**rows.conditions, **{k: np.full(len(rows), v) for k, v in conditions.items()}})


def test_a_missing_condition_widens_the_prediction_by_its_effect_and_says_so(form, table):
    scores = form.score_modes(under(table, rotor_rpm=np.nan))
    changes = np.array(
        [(each.modes[0].frequency_change_percent, each.modes[0].frequency_sd_percent) for each in scores]
    )
    assert np.std(changes[:, 0] / changes[:, 1]) == pytest.approx(1, abs=0.2)
    assert (scores[0].conditions_missing, "no rotor_rpm to correct for" in scores[0].explain()) == (
        ("rotor_rpm",),
        True,
    )


def test_a_never_seen_condition_widens_it_the_more_the_further_out(form, table):
    scores = [form.score_modes(under(table, rotor_rpm=rpm))[0] for rpm in (11, 15, 30, 1e12)]
    sds = [each.modes[0].frequency_sd_percent for each in scores]
    assert sds == sorted(sds)
    assert sds[1] > 3 * sds[0]
    assert [each.conditions_outside_range for each in scores] == [()] + [("rotor_rpm",)] * 3
    assert "rotor_rpm outside the trained range" in scores[1].explain()


def test_a_condition_that_never_varied_explains_any_change_when_it_does(table):
    parked = replace(table, conditions={**table.conditions, "pitch": np.zeros(len(table))})
    form = train(only(parked, days_of(parked) < 20), conditions=["rotor_rpm", "pitch"])
    moved = replace(later := under(parked, pitch=5.0), natural_hz=later.natural_hz * 0.97)
    assert not any(each.novel for each in form.score_modes(moved))


def test_a_newcomer_is_judged_against_the_fleet(form, table):
    newcomer = replace(later := under(table), members=later.members + "-new")
    assert {(each.reference, each.novel) for each in form.score_modes(newcomer)[:6]} == {("fleet", False)}
    assert all(each.novel for each in form.score_modes(replace(newcomer, natural_hz=later.natural_hz * [1, 0.9, 1])))


def test_one_row_of_each_member_gives_a_form_of_the_fleet_alone(rng):
    table = only(history(0.01, rotors=40, grouped=False), slice(None))
    form = train(replace(only(table, slice(100)), time_s=np.full(100, np.nan)), conditions=["rotor_rpm"])
    others = only(table, slice(100, None))
    assert sum(each.novel for each in form.score_modes(others)) <= 1
    assert all(each.novel for each in form.score_modes(replace(others, natural_hz=others.natural_hz * [1, 0.98, 1])))


def test_every_factor_of_an_frf_follows_a_condition(blades, rng):
    def measure(blade, load, **fault):
        loaded = {"drop": -0.01 * load + fault.get("drop", 0), "damping": (1 + load) * fault.get("damping", 1)}
        return replace(blade.measure(rng, shapes=fleet.SHAPES * (1 + 0.3 * load), **loaded), conditions={"Load": load})

    form = train(
        [measure(each, rng.random()) for each in blades[:4] for _ in range(50)], bands=fleet.BANDS, conditions=["load"]
    )
    form = decode_form(encode_form(form))
    assert sum(form.score(measure(blades[0], rng.random())).novel for _ in range(100)) <= 4
    assert form.score(measure(blades[0], 0.5, drop=0.003)).explain().startswith("frequency")
    assert "damping" in form.score(measure(blades[0], 0.5, damping=1.3)).explain()
    assert form.score(measure(blades[0], 0.5).only([1])).missing_channels == ("tip",)
    assert sum(form.score(measure(each, rng.random())).novel for each in blades[4:]) <= 1


def test_two_batches_of_members_become_two_components():
    table = history(0.01, rotors=20, grouped=False)
    batches = replace(table, natural_hz=table.natural_hz * np.tile([1, 1.08], 30)[:, None])
    components = train(batches, conditions=["rotor_rpm"], components=2).describe()["components"]
    low_hz, high_hz = (each["modes"][0]["natural_frequency_hz"] for each in components)
    assert high_hz / low_hz == pytest.approx(1.08, abs=0.01)


def test_a_condition_that_no_code_names_is_learnt_and_allowed_for(table):
    strain = np.random.default_rng(1).uniform(0, 800, len(table))
    strained = replace(
        table,
        natural_hz=table.natural_hz * (1 + 1e-5 * strain[:, None]),
        conditions={**table.conditions, "mast_strain": strain},
    )
    learnt, later = only(strained, days_of(table) < 60), only(strained, days_of(table) > 115)
    scatter = []
    for names in (["rotor_rpm"], ["rotor_rpm", "mast_strain"]):
        scores = train(learnt, conditions=names).score_modes(later)
        scatter.append(np.std([each.modes[0].frequency_change_percent for each in scores]))
    assert scatter[0] > 0.2  # the strain's own effect is 0.8% / √12
    assert scatter[1] < 0.13
