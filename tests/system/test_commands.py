import json
import subprocess
import sys

import numpy as np
import pytest

from fleetform import read_frfs, save_form
from fleetform._files.tables import write_frf_table
from support.curves import blade_frf, blade_frfs
from support.fleet import measure
from support.needs import SAMPLES, shared
from support.processes import FLEETFORM, fleetform


@pytest.mark.parametrize(
    "trial", ["h1", *(pytest.param(name, marks=pytest.mark.trial) for name in ("paper", "field", "beam"))]
)
def test_the_acceptance_trial_passes(trial):
    environment = {"PATH": FLEETFORM.removesuffix("fleetform")}
    done = subprocess.run(
        [sys.executable, "-B", shared("trials/trials.py"), trial], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_train_inspect_and_score_on_files(tmp_path):
    for number, frf in enumerate(blade_frfs(4)):
        write_frf_table(frf, tmp_path / "healthy" / f"{number}.csv")
    write_frf_table(blade_frf(0, np.random.default_rng(1), drop=0.02), tmp_path / "cracked.csv")
    fleetform("train", "healthy", "--method", "supervised", "--band", "48:56", "-o", "blades.form", cwd=tmp_path)
    form = json.loads(fleetform("inspect", "blades.form", "--json", cwd=tmp_path).stdout)
    assert form["components"][0]["modes"][0] == pytest.approx(
        {"natural_frequency_hz": 50.6, "damping_ratio": 0.0075}, rel=0.1
    )
    lines = fleetform(
        "score", "blades.form", "cracked.csv", "healthy/5.csv", "--json", cwd=tmp_path
    ).stdout.splitlines()
    assert [(each["file"], each["member"], each["novel"]) for each in map(json.loads, lines)] == [
        ("cracked.csv", "blade-0", True),
        ("healthy/5.csv", "blade-1", False),
    ]


def test_a_bad_file_gets_no_score_and_the_others_do(tmp_path, omgp_form):
    save_form(omgp_form, tmp_path / "f.form")
    bad = blade_frf(0)
    write_frf_table(bad, tmp_path / "good.csv")
    bad.values[0, 30] = np.nan
    write_frf_table(bad, tmp_path / "bad.csv")
    done = fleetform("score", "f.form", "bad.csv", "absent.csv", "good.csv", code=2, cwd=tmp_path)
    assert ("NaN" in done.stderr, "absent.csv does not exist" in done.stderr, done.stdout.count("\n")) == (
        True,
        True,
        1,
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("train x.csv --band 48-56 -o f", "such as 48:56"),
        ("train x.csv --method best -o f", "method"),
        ("train x.csv -o x.csv", "would be overwritten"),
        ("inspect x.csv", "is not a form"),
        ("frf x.csv --force a --response b -o f", "holds FRFs already"),
        ("agent run x.csv", "not valid TOML"),
        ("server status nowhere.toml", "does not exist"),
        ("demo --broker nonsense", "HOST:PORT"),
    ],
)
def test_bad_usage_exits_2_with_the_cause(tmp_path, arguments, cause):
    write_frf_table(blade_frf(0), tmp_path / "x.csv")
    assert cause in fleetform(*arguments.split(), code=2, cwd=tmp_path).stderr


def test_the_omgp_runs_on_the_measured_beam(tmp_path):
    beam = shared("data/beam")
    fleetform("train", beam / "healthy", "--method", "omgp", "--band", "700:800", "--restarts", 1, "-o", tmp_path / "f")
    flagged = [
        fleetform("score", tmp_path / "f", beam / state).stdout.count("NOVEL") for state in ("healthy", "loss-9")
    ]
    assert flagged[0] <= 2 < 10 < flagged[1]


def test_scoring_imports_numpy_and_nothing_heavier(tmp_path, omgp_form):
    save_form(omgp_form, tmp_path / "f.form")
    write_frf_table(blade_frf(0), tmp_path / "x.csv")
    done = fleetform("score", "f.form", "x.csv", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert " numpy" in done.stderr
    assert not [name for name in ("scipy", "sklearn", "sqlalchemy", "matplotlib") if f" {name}" in done.stderr]


def test_a_member_without_a_baseline_is_pointed_out(tmp_path, fleet_form, blades, rng):
    save_form(fleet_form, tmp_path / "f.form")
    write_frf_table(blades[0].measure(rng), tmp_path / "x.csv")
    (tmp_path / "misspelt.csv").write_text("file,member\nx.csv,b-0\n")
    (tmp_path / "headed.csv").write_text("file,blade\nx.csv,b0\n")
    right, misspelt, headed = (
        fleetform("score", "f.form", name, cwd=tmp_path).stderr for name in ("x.csv", "misspelt.csv", "headed.csv")
    )
    assert "fleet alone" not in right
    assert "shows far less: b-0. The form has baselines for b0, " in misspelt
    assert "'blade' is passed over" in headed


def test_frf_records_whose_it_is_and_its_temperature(tmp_path, rng):
    np.savetxt(tmp_path / "x.csv", rng.normal(size=(256, 2)), delimiter=",", header="f,a", comments="")
    words = "frf x.csv --force f --response a --rate 800 --block 64 --member b7 --temperature-c -4.5 -o y.csv"
    fleetform(*words.split(), cwd=tmp_path)
    assert [(frf.member, frf.temperature_c) for frf in read_frfs(tmp_path / "y.csv")] == [("b7", -4.5)]


def test_output_survives_a_terminal_without_unicode():
    shown = fleetform("inspect", SAMPLES / "v1/fleet.form", env={"PYTHONIOENCODING": "ascii"}).stdout
    assert "Hz (\\u03b6 0." in shown


def test_a_score_names_the_factor_whose_numbers_it_gives(tmp_path, fleet_form, omgp_form, blades, rng):
    save_form(fleet_form, tmp_path / "fleet.form")
    save_form(omgp_form, tmp_path / "paper.form")
    write_frf_table(measure(blades[:1], 1, rng, drop=0.01)[0], tmp_path / "cracked.csv")
    write_frf_table(blade_frf(0), tmp_path / "x.csv")
    assert fleetform("score", "fleet.form", "cracked.csv", cwd=tmp_path).stdout.endswith(" [frequency]\n")
    assert "[" not in fleetform("score", "paper.form", "x.csv", cwd=tmp_path).stdout  # it has no factors
