from dataclasses import replace

import numpy as np
import pytest

from fleetform import Frf, InputError
from fleetform._files.form_file import encode_form
from fleetform_server import train
from fleetform_server._training.paper import em
from fleetform_server._training.paper.assess import bootstrap_threshold
from support.curves import BLADES, LINES, accelerance, blade_frf, blade_frfs, noise

RECIPE = {"bands": [(48, 56)], "replicate": 20, "noise": 0.05}
CLEAN = [blade_frf(number) for number in range(4)]


def frequencies(form):
    return sorted(mode["natural_frequency_hz"] for each in form.describe()["components"] for mode in each["modes"])


@pytest.fixture(scope="module")
def forms():
    points = {"single": 600, "supervised": 300, "omgp": 600}
    return {method: train(CLEAN, method=method, points=count, restarts=2, **RECIPE) for method, count in points.items()}


def test_the_mixtures_find_the_blades_and_reach_the_noise_floor(forms):
    for method in ("supervised", "omgp"):
        np.testing.assert_allclose(frequencies(forms[method]), [blade[0] for blade in BLADES], atol=0.05)
        floor = (
            100
            * np.mean([(0.05 * np.abs(frf.values).max()) ** 2 for frf in CLEAN])
            / np.var([frf.values.real for frf in CLEAN])
        )
        assert floor * 0.95 < forms[method].training.metrics["nmse_real"] < floor * 1.25
        assert forms[method].training.metrics["msd_real"] == pytest.approx(1, abs=0.3)
    assert forms["single"].training.metrics["nmse_real"] > 5 * forms["omgp"].training.metrics["nmse_real"]


def test_the_threshold_holds_on_fresh_copies_and_damage_passes_it(forms):
    form = forms["omgp"]
    assert 0.004 < np.mean([form.score(frf).novel for frf in blade_frfs(500, seed=5, level=0.05)]) < 0.02
    assert all(form.score(blade_frf(0, np.random.default_rng(n), drop=0.01, level=0.05)).novel for n in range(20))


def test_each_blade_gets_its_own_map_label(omgp_form):
    labels = np.reshape([omgp_form.score(frf).component for frf in blade_frfs(5, seed=9)], (4, 5))
    assert (labels == labels[:, :1]).all()
    assert set(labels[:, 0]) == {0, 1, 2, 3}


@pytest.mark.parametrize("gain", [-1, 1j, 1e-6 * np.exp(0.7j), 1e5])
def test_sign_phase_and_scale_are_found_from_the_data(gain):
    form = train(blade_frfs(3, gain=gain), method="omgp", bands=[(48, 56)], restarts=1)
    np.testing.assert_allclose(frequencies(form), [blade[0] for blade in BLADES], atol=0.03)


def test_several_modes_in_a_band():
    rng, curve = np.random.default_rng(0), accelerance(LINES, (50, 0.006, 0.01), (53.5, 0.009, -0.012))
    form = train(
        [Frf(LINES, curve + 0.02 * noise(rng, LINES.size)) for _ in range(8)], method="single", bands=[(48, 56)]
    )
    np.testing.assert_allclose(frequencies(form), [50, 53.5], atol=0.03)


def test_users_bounds_are_kept():
    form = train(
        CLEAN, method="single", bounds={"natural_frequency_hz": (53, 54)}, starts={"damping_ratio": (0.02,)}, **RECIPE
    )
    assert 53 - 1e-9 <= frequencies(form)[0] <= 54 + 1e-9


def test_the_same_seed_gives_the_same_model():
    one, other = (train(CLEAN, method="omgp", points=200, restarts=2, seed=3, **RECIPE) for _ in range(2))
    assert one.model.threshold == other.model.threshold


def test_a_failed_restart_costs_only_itself(monkeypatch):
    solve, failures = em.solve, [np.linalg.LinAlgError("not positive definite")]

    def failing_once(*arguments, **options):
        if failures:
            raise failures.pop()
        return solve(*arguments, **options)

    monkeypatch.setattr(em, "solve", failing_once)
    assert len(frequencies(train(blade_frfs(3), method="omgp", bands=[(48, 56)], restarts=2))) == 4


def test_the_papers_case_fits_in_128_kib():
    lines = np.arange(8193) * 800 / 16384
    form = train(
        [Frf(lines, accelerance(lines, blade)) for blade in BLADES], method="omgp", points=600, restarts=1, **RECIPE
    )
    assert len(encode_form(form)) < 128 * 1024


@pytest.mark.parametrize("rate", [0.01, 1e-4])
def test_the_threshold_is_the_one_sided_quantile(rate):
    rng = np.random.default_rng(0)
    assert bootstrap_threshold(rng.exponential(size=4000), rate, rng)[0] == pytest.approx(-np.log(rate), rel=0.12)


@pytest.mark.parametrize(
    ("frfs", "settings", "cause"),
    [
        (CLEAN, {"bands": [(60, 70)]}, "outside the data"),
        (CLEAN, {"bands": [(54.5, 55.9)]}, "no resonance"),
        (CLEAN, {"bands": [(50, 50.3)]}, "widen it"),
        (CLEAN, {"bands": [(48, 53), (52, 56)]}, "overlap"),
        (CLEAN, {"bands": [(48, 56)]}, "too few"),
        (CLEAN, {"replicate": 5}, "go together"),
        (CLEAN, {**RECIPE, "points": 100_000}, "more than the"),
        (CLEAN, {"bounds": {"mass": (1, 2)}}, "no parameter 'mass'"),
        ([replace(frf, member="") for frf in CLEAN], {**RECIPE, "method": "supervised"}, "member"),
        ([*CLEAN, Frf(LINES * 1.01 - 0.3, CLEAN[0].values)], {**RECIPE, "bands": [(49, 55)]}, "another frequency grid"),
        ([], {}, "no FRFs"),
    ],
)
def test_bad_input_is_named(frfs, settings, cause):
    with pytest.raises(InputError, match=cause):
        train(frfs, **{"method": "omgp", **settings})
