from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator

from fleetform import InputError, save_form
from fleetform_plugins._onnx.scorer import OnnxScorer
from fleetform_server import train
from support.curves import blade_frf, blade_frfs
from support.fleet import BANDS, build, measure
from support.processes import fleetform


def assert_agree(form, frfs):
    scorer = OnnxScorer(form)
    for frf in frfs:
        found, expected = scorer(frf), form.score(frf)
        assert (found.novel, found.component, found.factor) == (expected.novel, expected.component, expected.factor)
        for one, other in zip((found, *found.factors), (expected, *expected.factors), strict=True):
            assert (one.neg_log_evidence, one.threshold, one.surprise) == pytest.approx(
                (other.neg_log_evidence, other.threshold, other.surprise), rel=1e-6
            )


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
