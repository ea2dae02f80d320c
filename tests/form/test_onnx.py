import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator

from fleetform import InputError, save_form
from fleetform._form.service.assessment import Batch
from fleetform._form.service.exposure import FROST_C, LAGGED, THAW, THAWED_DEGREE_HOURS
from fleetform._form.service.law import Curve, Frost, Lag
from fleetform._form.service.model import ServiceModel
from fleetform._modes.table import ModeTable
from fleetform._signals.conditions import TEMPERATURE
from fleetform._units import HOUR_S
from fleetform_plugins._onnx.scorer import OnnxScorer
from fleetform_server import train
from support.curves import blade_frf, blade_frfs
from support.fleet import BANDS, build, measure
from support.processes import fleetform

NATURAL_HZ = np.array([4.0, 11.0, 23.0])
MILD = {TEMPERATURE: 12.0, **dict.fromkeys(LAGGED, 10.0), THAW: THAWED_DEGREE_HOURS, "rotor_rpm": 10.0}
SETTINGS = [
    MILD,
    {},
    MILD | {TEMPERATURE: np.nan},
    MILD | {"rotor_rpm": np.nan},
    MILD | {LAGGED[1]: np.nan},
    MILD | {THAW: np.nan},
    MILD | {THAW: 3.0},
    MILD | {TEMPERATURE: FROST_C},
    MILD | {TEMPERATURE: -3.0, **dict.fromkeys(LAGGED, 0.0), THAW: 0.0},
    MILD | {TEMPERATURE: -40.0, **dict.fromkeys(LAGGED, -35.0), THAW: 0.0},
    {TEMPERATURE: -2.0},
    MILD | {TEMPERATURE: 55.0, "rotor_rpm": 0.0},
    MILD | {"rotor_rpm": 40.0, "never_trained_on": 1.0},
    MILD | {"rotor_rpm": 1e12},
]


def assert_same(found, expected):
    assert (found.novel, found.component, found.factor) == (expected.novel, expected.component, expected.factor)
    for one, other in zip((found, *found.factors), (expected, *expected.factors), strict=True):
        assert (one.neg_log_evidence, one.threshold, one.surprise) == pytest.approx(
            (other.neg_log_evidence, other.threshold, other.surprise), rel=1e-6
        )


def assert_agree(form, frfs):
    scorer = OnnxScorer(form)
    for frf in frfs:
        assert_same(scorer(frf), form.score(frf))


def assert_batch_agrees(form, batch):
    expected = form.model.scores(form.model.assess(batch))
    for pair in zip(OnnxScorer(form).score_batch(batch), expected, strict=True):
        assert_same(*pair)
    return expected


def mode_table(natural_hz, damping, members, time_s, conditions):
    return ModeTable(
        natural_hz=natural_hz,
        sd_hz=2e-4 * natural_hz,
        damping=damping,
        members=members,
        groups=np.full(len(members), ""),
        time_s=time_s,
        conditions=conditions,
        source="modes.csv",
        lines=np.arange(len(members)) + 2,
    )


def history(rng, members=3, hours=150, batches=(1.0,), damped=True, weather=True):
    """Hourly rows through a frost. The first member has no rotor speed."""
    member, hour = np.divmod(np.arange(members * hours), hours)
    temperature_c, rpm = 8 + 9 * np.sin(hour / 3.8) + 5 * np.sin(hour / 17), rng.uniform(6, 14, hour.size)
    effect = -4e-4 * temperature_c + 1e-3 * np.maximum(-temperature_c, 0) + 3e-5 * rpm**2
    own = np.resize(batches, members)[:, None] * rng.normal(1, 0.003, (members, 3))
    natural_hz = NATURAL_HZ * own[member] * (1 + weather * effect[:, None] + rng.normal(0, 4e-4, (hour.size, 3)))
    damping = rng.lognormal(np.log(0.01), 0.05, natural_hz.shape) if damped else np.full(natural_hz.shape, np.nan)
    conditions = {TEMPERATURE: temperature_c, "rotor_rpm": np.where(member, rpm, np.nan)} if weather else {}
    return mode_table(natural_hz, damping, np.char.add("b", member.astype(str)), HOUR_S * hour, conditions)


def every_case(model, member):
    """Each of SETTINGS, with frequencies that rise, fall or do both, and with one mode or all of them missing."""
    changes = np.array([[0, 0, 0], [2, 3, 2], [-2, -2, -3], [2, -1, 0], [1, np.nan, -1], [np.nan] * 3]) / 100
    natural_hz = np.tile(model.natural_hz * (1 + changes), (len(SETTINGS), 1))
    conditions = {
        name: np.repeat([each.get(name, np.nan) for each in SETTINGS], len(changes)) for name in set().union(*SETTINGS)
    }
    count = len(natural_hz)
    table = mode_table(natural_hz, np.full((count, 3), 0.011), np.full(count, member), np.zeros(count), conditions)
    return Batch(member, table.estimates(model.natural_hz, model.damping), conditions)


@pytest.fixture(scope="module")
def table_form():
    return train(history(np.random.default_rng(3)), conditions=["rotor_rpm"])


@pytest.mark.parametrize(
    "settings", [{"method": "single"}, {"method": "supervised"}, {"method": "omgp"}, {"method": "omgp", "points": 300}]
)
def test_the_papers_methods_agree_with_numpy(rng, settings):
    form = train(blade_frfs(3, gain=2 + 1j), bands=[(48, 56)], restarts=1, **settings)
    assert_agree(form, [blade_frf(n, rng, drop, gain=2 + 1j) for n in range(4) for drop in (0, 0.02)])


def test_the_fleet_method_agrees_with_numpy(fleet_form, blades, rng):
    frfs = [blades[0].measure(rng, **each) for each in ({}, {"drop": 0.01}, {"damping": 2}, {"temperature_c": -30})]
    frfs += [replace(frfs[0], temperature_c=None), frfs[0].only([1])]
    frfs += [replace(frf, member="new") for frf in frfs]
    assert_agree(fleet_form, frfs)
    batches = [replace(frf, temperature_c=None) for frf in measure(build(30, rng, batches=(0.98, 1.02)), 1, rng)]
    assert_agree(train(batches, bands=BANDS, components=2), frfs)


def test_nan_gets_no_score(omgp_form):
    frf = blade_frf(0)
    frf.values[0, 9] = np.nan
    with pytest.raises(InputError, match="NaN"):
        OnnxScorer(omgp_form)(frf)


def test_exported_models_are_valid_and_run_on_another_runtime(tmp_path, omgp_form, fleet_form):
    for name, form, flags in (("paper", omgp_form, []), ("fleet", fleet_form, ["--member", "b1"])):
        save_form(form, tmp_path / name)
        fleetform("export", name, *flags, "-o", f"{name}.onnx", cwd=tmp_path)
        onnx.checker.check_model(tmp_path / f"{name}.onnx", full_check=True)
    frf = blade_frf(1)
    values = omgp_form.model.grid.cut(frf)[0].values
    (found,) = ReferenceEvaluator(str(tmp_path / "paper.onnx")).run(
        ["neg_log_evidence"], {"real_0": values.real, "imag_0": values.imag}
    )
    assert found[0] == pytest.approx(omgp_form.score(frf).neg_log_evidence, rel=1e-9)
    assert "no baseline" in fleetform("export", "fleet", "--member", "x", "-o", "x", cwd=tmp_path, code=2).stderr


@pytest.mark.parametrize("member", ["b0", "b1", "new"])
def test_a_form_that_knows_service_agrees_with_numpy(table_form, member):
    model = table_form.model
    assert [type(term) for term in model.law.terms] == [Curve, Lag, Frost, Curve]
    assert model.baselines["b0"].missing[-1] == pytest.approx(1)
    scores = assert_batch_agrees(table_form, every_case(model, member))
    assert {(each.frost, each.novel) for each in scores} == {(a, b) for a in (True, False) for b in (True, False)}


@pytest.mark.parametrize("member", ["b1", "new"])
def test_a_form_of_one_factor_and_no_conditions_agrees_with_numpy(rng, member):
    form = train(history(rng, hours=30, damped=False, weather=False))
    assert (len(form.model.factors), form.model.law.terms) == (1, ())
    assert_batch_agrees(form, every_case(form.model, member))


def test_a_form_in_service_without_baselines_agrees_with_numpy(rng):
    form = train(history(rng, members=30, hours=1))
    assert form.model.factors[0].member is None
    assert_batch_agrees(form, every_case(form.model, "b1"))


def test_two_components_in_service_agree_with_numpy(rng):
    form = train(history(rng, members=30, hours=12, batches=(0.98, 1.02)), components=2)
    assert {each.component for each in assert_batch_agrees(form, every_case(form.model, "new"))} == {0, 1}
    assert_batch_agrees(form, every_case(form.model, "b1"))


def test_frfs_in_service_agree_with_numpy(blades, rng):
    def turning(frf):
        return replace(frf, conditions={"Rotor RPM": rng.uniform(6, 14)})

    form = train(map(turning, measure(blades[:3], 20, rng)), bands=BANDS, conditions=["rotor_rpm"])
    assert isinstance(form.model, ServiceModel)
    changes = ({}, {"drop": 0.01}, {"damping": 2}, {"drop": -0.02, "temperature_c": -30})
    frfs = [turning(blades[0].measure(rng, **each)) for each in changes]
    frfs += [replace(frfs[0], temperature_c=None, conditions={}), frfs[0].only([1])]
    assert_agree(form, frfs + [replace(frf, member="new") for frf in frfs])
    whole = form.model.prepare(frfs[1])
    assert_batch_agrees(form, whole._replace(estimates=whole.estimates[:1]))


def test_a_form_from_a_mode_table_refuses_an_frf(table_form):
    with pytest.raises(InputError, match="trained on a mode table"):
        OnnxScorer(table_form)(blade_frf(0))


@pytest.mark.parametrize("member", ["b1", ""])
def test_an_exported_form_that_knows_service_runs_on_another_runtime(tmp_path, table_form, member):
    save_form(table_form, tmp_path / "form")
    fleetform("export", "form", *(["--member", member] if member else []), "-o", "form.onnx", cwd=tmp_path)
    exported = onnx.load(tmp_path / "form.onnx")
    onnx.checker.check_model(exported, full_check=True)
    about = {each.key: json.loads(each.value) for each in exported.metadata_props}
    assert (about["bands"], about["natural_hz"]) == ([], table_form.model.natural_hz.tolist())
    runtime, batch = ReferenceEvaluator(exported), every_case(table_form.model, member)
    for row, expected in enumerate(table_form.model.scores(table_form.model.assess(batch))):
        inputs = {"conditions": np.array([batch.conditions[name][row] for name in about["conditions"]])}
        for name, (value, variance) in zip(about["factors"], batch.estimates, strict=True):
            inputs[f"{name}_value"] = np.where(np.isinf(variance[row]), np.nan, value[row])
            inputs[f"{name}_variance"] = variance[row]
        found = dict(zip(runtime.output_names, np.concatenate(runtime.run(None, inputs)), strict=True))
        for each in expected.factors:
            assert (found[f"{each.name}_neg_log_evidence"], found[f"{each.name}_threshold"]) == pytest.approx(
                (each.neg_log_evidence, each.threshold), rel=1e-6
            )


def test_onnx_is_not_imported_until_it_is_used():
    modules = "fleetform_plugins._onnx.export, fleetform_plugins._onnx.scorer"
    code = f"import sys, {modules}; sys.exit(bool({{'onnx', 'onnxruntime'}} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
