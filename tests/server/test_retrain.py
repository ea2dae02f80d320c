from datetime import timedelta

import numpy as np
import pytest

from fleetform import InputError, read_modes
from fleetform._errors import WorkError
from fleetform._files.form_file import decode_form
from fleetform._messages.payloads import now
from fleetform_server._service import actions
from fleetform_server._service.mode_export import export_modes
from fleetform_server._store import baselines, forms
from support.fleet import measure
from support.messages import put_frfs

ORDER = actions.Order("test")


def retrain(config, database):
    return actions.retrain(config, database, ORDER, lambda *_: None)


def test_baselines_are_stored_apart_from_the_fleets_form(config, database, blades, rng):
    put_frfs(database, measure(blades[:4], 15, rng))
    result = retrain(config, database)
    with database.read() as connection:
        assert decode_form(forms.get_form(connection, 1).body).model.baselines == {}
        assert {each.member for each in baselines.of_version(connection, 1)} == {"b0", "b1", "b2", "b3"}
    assert (result.version, result.validation.frfs) == (1, 12)
    assert retrain(config, database).version == 2


def test_frfs_under_alarm_or_with_faults_are_left_out(config, database, blades, rng):
    put_frfs(database, measure(blades[:4], 10, rng))
    put_frfs(database, measure(blades[:1], 10, rng, drop=0.02), healthy=False)
    put_frfs(database, measure(blades[1:2], 10, rng, drop=0.02), faults=("tip: is clipping",))
    assert retrain(config, database).form.training.frfs == 32


def test_a_slow_drift_does_not_drag_a_baseline(config, database, blades, rng):
    for day in range(0, 300, 2):
        frfs = [each.measure(rng, drop=0.01 * day / 300 * (each is blades[0])) for each in blades[:3]]
        put_frfs(database, frfs, time=now() + timedelta(days=day), form_version=day or None)
    with pytest.raises(WorkError, match=r"refused: it flags .* from b0 \(\d+\)\."):
        retrain(config, database)


def test_the_conditions_that_agents_measure_are_learnt_and_exported(config, database, blades, rng, tmp_path):
    for load in rng.random(20):
        frfs = measure(blades[:3], 1, rng, drop=0.01 * load)
        put_frfs(database, frfs, conditions={"load": float(load), "no name!": 1.0}, group="rotor")
    form = retrain(config, database).form
    _, effect = form.describe()["service"]["law"]
    rise = np.subtract(effect["change_percent"][-1], effect["change_percent"][0]) / np.ptp(effect["values"])
    assert (effect["condition"], rise) == ("load", pytest.approx([-1, -1], rel=0.1))
    assert export_modes(database, tmp_path / "modes.csv") == 60
    table = read_modes(tmp_path / "modes.csv")
    assert (set(table.groups), table.conditions["load"][-1]) == ({"rotor"}, pytest.approx(load))
    scores = form.score_modes(table)
    assert sum(each.novel for each in scores) <= 2
    assert {factor.name for each in scores for factor in each.factors} == {"frequency"}
    warmer = frfs[0].temperature_c - 15
    expected_hz = blades[0].natural_hz * (1 + blades[0].slope * warmer - 2e-6 * warmer**2) * (1 - 0.01 * load)
    np.testing.assert_allclose(table.natural_hz[-3], expected_hz, rtol=1.5e-3)


def test_a_form_that_flags_held_out_frfs_is_refused(config, database, blades, rng):
    put_frfs(database, measure(blades[:4], 40, rng, temperature_c=15))
    put_frfs(database, measure(blades[2:3], 10, rng, temperature_c=15, drop=0.01))
    with pytest.raises(WorkError, match=r"refused: it flags .* b2 \(10\)"):
        retrain(config, database)
    with database.read() as connection:
        assert forms.latest_version(connection) is None


def test_commissioning_forgets_the_frfs_from_before(config, database, blades, rng):
    put_frfs(database, measure(blades[:4], 20, rng))
    actions.commission(database, "b0", ORDER)
    put_frfs(database, measure(blades[:1], 5, rng))  # still in the agent's backlog from before the repair
    put_frfs(database, measure(blades[:1], 10, rng, drop=0.01), commission=1)
    form = retrain(config, database).form
    assert form.model.baselines["b0"].frfs == 8
    assert [form.score(blades[0].measure(rng, drop=drop)).novel for drop in (0.01, 0)] == [False, True]


def test_a_member_with_another_set_up_is_named(config, database, blades, rng):
    put_frfs(database, measure(blades[:4], 5, rng))
    put_frfs(database, measure(blades[4:5], 5, rng), window="flattop")
    assert retrain(config, database).notes[0].endswith("channels: b4")


def test_nothing_to_train_on_says_so(config, database):
    with pytest.raises(InputError, match="no healthy FRFs"):
        retrain(config, database)
    with pytest.raises(InputError, match="no member 'x'"):
        actions.commission(database, "x", ORDER)


def test_only_one_retrains_at_a_time(config, database):
    with database.lock("forms"), pytest.raises(WorkError, match="another retrain"):
        retrain(config, database)
