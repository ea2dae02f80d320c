"""Real agents and a real server, on Mosquitto."""

import csv
import json
import os

import numpy as np
import pytest
from scipy import signal

from fleetform import read_frfs
from support.needs import f16
from support.processes import wait_for


def test_collect_train_ship_alarm_and_clear(site):
    spy, server = site.spy(), site.server()
    watch = site.start("watch", "watch", site.server_config)
    steady = site.start("a", "agent", "run", site.agent_config("a"), env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    other = site.agent("b")
    site.wait_for_frfs(45, "a", "b")
    assert spy.last("status/a")["state"] == "collecting"
    assert other.stop() == 0
    wait_for(lambda: spy.last("status/b")["online"] is False)
    retrained = site.command("retrain")
    assert "published form 1" in retrained.stdout
    assert "100%" in retrained.stderr
    wait_for(lambda: spy.last("status/a")["form_version"] == 1)

    damage = {"simulator": {"damage": [{"until_s": 1000, "frequency_drop": 0.04}]}}
    site.agent("b", sensor=damage, sinks=[{"plugin": "file", "path": "alarms.jsonl"}])
    wait_for(lambda: spy.last("alarm/b").get("state") == "cleared", what=site.logs)
    raised = spy.json("alarm/b")[0]
    assert (raised["member"], raised["state"], raised["severity"], raised["form_version"]) == (
        "b",
        "raised",
        "critical",
        1,
    )
    assert raised["neg_log_evidence"] > raised["threshold"]
    assert raised["time"].endswith("Z")
    assert not spy.json("alarm/a")
    events = len({each["id"] for each in spy.json("alarm/b")})
    wait_for(lambda: "alarm cleared" in watch.log and site.sql("SELECT count(*) FROM alarms") == [(events,)])
    assert (site.folder / "alarms.jsonl").read_text().count("\n") == events
    assert "healthy" in site.command("status").stdout
    assert not [
        name for name in ("scipy", "sklearn", "sqlalchemy", "matplotlib", "starlette") if f" {name}" in steady.log
    ]

    assert server.stop() == 0
    site.command("export", "-o", site.folder / "out")
    with (site.folder / "out" / "manifest.csv").open() as file:
        sequences = [int(row["sequence"]) for row in csv.DictReader(file) if row["member"] == "b"]
    assert sorted(sequences) == list(range(1, len(sequences) + 1))
    assert next(read_frfs(site.folder / "out" / "manifest.csv")).channels == ("tip", "mid")


def test_malformed_messages_are_named_and_stop_nothing(site):
    spy, server, agent = site.spy(), site.server(), site.agent("a")
    site.wait_for_frfs(1, "a")
    for topic in ("form", "receipt/a", "frf/x", "event/x", "status/x"):
        for payload in (b"", b"\xff\x00junk", b"[" * 20_000, b'{"member": 5}'):
            spy.publish(f"fleetform/test/{topic}", payload)
    wait_for(lambda: "unsigned" in str(spy.last("status/a")["problems"]))
    site.wait_for_frfs(site.count("a") + 5, "a")
    assert "frf/x: the FRF message is malformed" in server.log
    assert "receipt message is malformed" in agent.log
    (listed,) = json.loads(site.command("status", "--json").stdout)["members"]
    assert (listed["member"], listed.keys()) == ("a", site.members()["a"].keys())


@pytest.mark.trial
def test_the_measured_f16_alarms_only_when_its_resonances_fall(site):
    samples = np.loadtxt(f16(), delimiter=",", skiprows=1, usecols=(0, 3))
    softer = signal.resample(samples, round(len(samples) / 0.97))
    np.savetxt(site.folder / "softer.csv", softer, "%.6g", ",", header="Force,Acceleration2", comments="")

    def replay(member, file):
        sensor = {"plugin": "replay", "rate_hz": 400, "channels": ["Force", "Acceleration2"], "speed": 600}
        frf = {"block": 4096, "averages": 11, "overlap": 0.4, "range_hz": [1, 20]}
        return site.agent(member, sensor={**sensor, "replay": {"file": str(file), "loop": True}}, frf=frf)

    site.configure_server(training={"bands": [[4.5, 8.2]]})
    spy, _ = site.spy(), site.server()
    agents = {member: replay(member, f16()) for member in "ab"}
    site.wait_for_frfs(50, "a", "b")
    site.command("retrain")
    site.wait_for_frfs(40, "a", "b", condition="score IS NOT NULL")
    assert not spy.json("alarm/b")
    agents["b"].stop()
    replay("b", site.folder / "softer.csv")
    wait_for(lambda: spy.last("alarm/b").get("state") == "raised", what=site.logs)
    assert not spy.json("alarm/a")
