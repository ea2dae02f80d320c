"""A rotor in service, through real agents, Mosquitto and the server."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np

from support import played_history
from support.needs import ROOT, lacking, program
from support.processes import Daemon, fleetform, wait_for
from support.service import cracked, days_of, history, iced, only

SISTERS = ("r0a", "r0b", "r0c")
BANDS = [[9.5, 14.5], [23, 31], [39, 49]]
LEARN_DAYS = 3
RELEASE = "326a4e1"


def start_players(site, table):
    plugins = site.folder / "plugins"
    (info := plugins / "played-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: played\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fleetform]\nplayed = played_history\n")
    shutil.copy(played_history.__file__, plugins)
    agents = {}
    for name in SISTERS:
        own = only(table, table.members == name)
        np.save(site.folder / f"{name}.npy", np.column_stack([own.time_s, *own.conditions.values(), own.natural_hz]))
        (site.folder / f"{name}.turns").touch()
        sensor = {"plugin": "played", "rate_hz": played_history.RATE_HZ, "channels": ["force", "tip"]}
        frf = {"block": played_history.BLOCK, "averages": played_history.AVERAGES, "window": "rectangular"}
        config = site.agent_config(name, sensor=sensor, frf=frf, group="r0")
        agents[name] = site.start(name, "agent", "run", config, env={**os.environ, "PYTHONPATH": str(plugins)})
    return agents


def test_a_history_played_live_with_a_sister_lost_halfway_gets_the_backtests_events(site):
    table = cracked(iced(history(5.4, cold=(3.1, 3.9), mean_c=7), 3.1, 3.8), "r0a", 5.0, 0.006)
    table = only(table, (table.members != "r0c") | (days_of(table) < 4.2))
    # The frost is exactly steady, which a live agent would take for a thermometer that may be stuck.
    table.conditions["temperature_c"] += 0.2 * np.sin(2 * np.pi * days_of(table))
    sinks = [{"plugin": "file", "path": "plain.jsonl"}, {"plugin": "file", "path": "all.jsonl", "advisories": True}]
    site.configure_server(training={"bands": BANDS}, sinks=sinks)
    spy, _, agents = site.spy(), site.server(), start_players(site, table)
    turns = dict.fromkeys(SISTERS, 0)

    def play(name, count=1):
        turns[name] += count
        os.truncate(site.folder / f"{name}.turns", turns[name])
        wait_for(lambda: len(spy.frfs(name)) >= turns[name], what=site.logs, pause_s=0.005)

    for name in SISTERS:
        play(name, 24 * LEARN_DAYS)
    site.wait_for_frfs(24 * LEARN_DAYS, *SISTERS)
    site.command("retrain")
    wait_for(lambda: all(spy.last(f"status/{name}").get("baseline_frfs") for name in SISTERS), what=site.logs)
    for name in table.members[days_of(table) >= LEARN_DAYS]:
        play(name)
        if turns["r0c"] == (table.members == "r0c").sum():
            agents["r0c"].kill()
    wait_for(lambda: all(site.count(name) == turns[name] for name in SISTERS), what=site.logs)

    site.command("export", "-o", site.folder / "out")
    bands = [f"--band={low}:{high}" for low, high in BANDS]
    replayed = fleetform(
        "backtest", site.folder / "out", *bands, "--condition=rotor_rpm", f"--learn-days={LEARN_DAYS}", "--json"
    )

    def told(lines):
        events = map(json.loads, lines.splitlines())
        return [(each["time"], each["kind"], each.get("group") or each["member"], each["state"]) for each in events]

    expected = told(replayed.stdout)
    assert [each[1:] for each in expected[:3]] == [
        ("shared", "r0", "raised"),
        ("shared", "r0", "cleared"),
        ("structure", "r0a", "raised"),
    ]
    wait_for(lambda: (site.folder / "all.jsonl").read_text().count("\n") >= len(expected), 20, site.logs)
    assert told((site.folder / "all.jsonl").read_text()) == expected
    assert {each[1] for each in told((site.folder / "plain.jsonl").read_text())} == {"structure"}
    assert spy.last("advisory/r0")["state"] == "cleared"
    assert {each["kind"] for name in SISTERS for each in spy.json(f"alarm/{name}")} == {"structure"}


def test_a_released_agent_keeps_its_last_form_and_is_shown_as_due_an_upgrade(site):
    archive = subprocess.run([program("git"), "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        lacking(f"the release {RELEASE} is not in this clone's history")
    (old := site.folder / "release").mkdir()
    subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
    path = os.pathsep.join(str(old / each) for each in ("agent", "plugins", "fleet_server"))
    command, environment = [sys.executable, "-m", "fleetform"], {**os.environ, "PYTHONPATH": path}

    def start_released(name, *arguments):
        site.daemons.append(Daemon([*command, *arguments], site.folder / f"{name}.log", env=environment))
        return site.daemons[-1].start()

    spy, server = site.spy(), start_released("old-server", "server", "run", site.server_config)
    agent = start_released("a", "agent", "run", site.agent_config("a"))
    wait_for(lambda: "serving the fleet" in server.log, what=site.logs)
    site.wait_for_frfs(45, "a")
    subprocess.run([*command, "server", "retrain", site.server_config], env=environment, check=True)
    wait_for(lambda: spy.last("status/a")["baseline_frfs"], what=site.logs)
    assert server.stop() == 0

    site.server()
    assert "published form 2" in site.command("retrain").stdout
    wait_for(lambda: "upgrade fleetform" in str(spy.last("status/a")["problems"]), what=site.logs)
    site.wait_for_frfs(site.count("a") + 5, "a")
    member = site.members()["a"]
    assert (member["due_upgrade"], member["form_version"], member["score"]["reference"]) == (True, 1, "member")

    assert agent.stop() == 0
    site.agent("a")
    wait_for(lambda: (status := spy.last("status/a"))["form_version"] == 2 and status["baseline_frfs"], what=site.logs)
    wait_for(lambda: not site.members()["a"]["due_upgrade"])
