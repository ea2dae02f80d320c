"""Mode tables through the installed commands."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from fleetform._files.mode_table import write_mode_table
from support.needs import SAMPLES, shared
from support.processes import fleetform
from support.service import cracked, days_of, history, iced, only


@pytest.fixture(scope="module")
def table():
    return cracked(iced(history(30, cold=(20, 24)), 21, 24), "r0b", 27, 0.01)


def written(table, path):
    write_mode_table(table, path)
    return path


def test_it_prints_events_and_a_summary(table, tmp_path):
    arguments = ("backtest", written(table, tmp_path / "modes.csv"), "--condition", "Rotor RPM")
    done = fleetform(*arguments, "--json")
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(each["kind"], each["state"], each.get("member") or each["group"]) for each in events] == [
        ("shared", "raised", "r0"),
        ("shared", "cleared", "r0"),
        ("structure", "raised", "r0b"),
    ]
    assert (events[2]["time"], events[2]["severity"]) == ("2025-04-28T02:01:00Z", "critical")
    assert "100%" in done.stderr
    printed = fleetform(*arguments).stdout
    assert "1 alarm(s) in 0.131 member-years: 7.63 per member-year" in printed
    assert [line.split()[3:5] for line in printed.splitlines() if line.startswith("r0b")] == [["1", "18.0%"]]


@pytest.mark.parametrize(
    ("spoil", "flags", "words"),
    [
        (lambda table: table, ["--condition", "rotor_rmp"], "rotor_rpm"),
        (lambda table: replace(table, time_s=table.time_s * np.nan), [], "add a column `time`"),
        (lambda table: only(table, days_of(table) < 9), [], "lower --learn-days"),
        (lambda table: only(table, slice(None, None, 91)), [], "raise --learn-days"),
        (lambda table: replace(table, natural_hz=table.natural_hz * [1, np.nan, 1]), [], "mode 2 is found in only 0"),
        (lambda table: table, ["--band", "1:2"], "leave out"),
        (lambda table: table, ["--learn-days", "nan"], "above 0"),
    ],
)
def test_bad_input_gets_its_cause_and_remedy(table, tmp_path, spoil, flags, words):
    assert words in fleetform("backtest", written(spoil(table), tmp_path / "modes.csv"), *flags, code=2).stderr


def test_train_score_and_inspect_take_mode_tables(table, tmp_path):
    healthy, later = (written(only(table, rows), tmp_path / name) for name, rows in
                      (("healthy.csv", days_of(table) < 19), ("later.csv", days_of(table) > 28)))  # fmt: skip
    fleetform("train", healthy, "--condition", "rotor_rpm", "-o", form := tmp_path / "form")
    scores = [json.loads(line) for line in fleetform("score", form, later, "--json").stdout.splitlines()]
    flagged = {name: np.mean([each["novel"] for each in scores if each["member"] == name]) for name in ("r0a", "r0b")}
    assert flagged == {"r0a": pytest.approx(0, abs=0.05), "r0b": 1}
    assert all(each["novel"] == (each["neg_log_evidence"] > each["threshold"]) for each in scores)
    assert "rotor_rpm" in fleetform("inspect", form).stdout
    assert "trained on a mode table" in fleetform("score", form, SAMPLES / "v1/frf.csv", code=2).stderr
    assert "only whole FRFs" in fleetform("score", SAMPLES / "v1/fleet.form", later, code=2).stderr


def test_the_measured_z24_bridge_alarms_only_once_it_is_damaged():
    lines = fleetform("backtest", shared("data/z24/hourly.csv"), "--json").stdout.splitlines()
    alarms = [each for each in map(json.loads, lines) if each["kind"] == "structure"]
    after = datetime.fromisoformat(alarms[0]["time"]) - datetime.fromisoformat("1998-05-30T04:00Z")
    assert 0 < after.total_seconds() / 3600 < 72
    assert {each["state"] for each in alarms} == {"raised"}


def test_a_condition_that_is_left_out_is_named_and_a_table_of_other_modes_is_refused(table, tmp_path):
    healthy, form = only(table, days_of(table) < 16), tmp_path / "blades.form"
    modes = written(healthy, tmp_path / "modes.csv")
    assert "not allowed for: rotor_rpm" in fleetform("backtest", modes).stderr
    fleetform("train", modes, "-o", form)
    assert "does not allow for rotor_rpm" in fleetform("score", form, modes).stderr
    others = written(replace(healthy, natural_hz=healthy.natural_hz * [0.1, 0.5, 1]), tmp_path / "others.csv")
    refused = fleetform("score", form, others, code=2)
    assert ("the form has other ones" in refused.stderr, refused.stdout) == (True, "")
