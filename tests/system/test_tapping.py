"""Tapped blades, through real agents, Mosquitto and the server."""

import json

import pytest

from fleetform_plugins._sensors.blade import Blade
from support.processes import fleetform, wait_for


def test_a_tapped_blade_is_trained_on_and_scored_while_an_idle_one_stays_healthy(site):
    frf = {"input": "hammer", "block": 512, "averages": 4}
    spy, _ = site.spy(), site.server()
    site.agent("a", frf=frf, sensor={"simulator": {"double_hits": 0.2, "noise_rms": 0.03}}, heartbeat_s=0.3)
    site.agent("idle", frf=frf, sensor={"simulator": {"tap_peak": 0}, "speed": 20}, heartbeat_s=0.3)
    site.wait_for_frfs(20, "a")
    site.command("retrain")
    site.wait_for_frfs(2, "a", condition="score IS NOT NULL")
    ((score,),) = site.sql("SELECT score FROM frfs WHERE score IS NOT NULL LIMIT 1")
    true_damping = Blade("a", 0, 2, 128).damping[-1]
    assert json.loads(score)["modes"][0]["damping_ratio"] == pytest.approx(true_damping, rel=0.12)  # it wanders by 3%
    assert spy.last("status/a")["sensor"]["counters"]["double_hits"] > 0
    assert not spy.json("alarm/a")

    def heard():
        return site.sql("SELECT last_contact FROM members WHERE name = 'idle'")

    before = heard()
    wait_for(lambda: heard() > before, what=site.logs)
    assert spy.last("status/idle")["sensor"]["healthy"]


def test_init_writes_a_hammer_agent_and_check_tells_of_each_hit(site, tmp_path):
    address = f"127.0.0.1:{site.broker.port}"
    fleetform("init", tmp_path / "site", "--fleet", "f", "--member", "a", "--input", "hammer", "--broker", address)
    check = ("agent", "check", tmp_path / "site/a/agent.toml", "--set", "sensor.speed=500")
    said = fleetform(*check).stdout
    assert said.count(" N: good") == 3
    said = fleetform(*check, "--set", "sensor.simulator.double_hits=1", "--seconds", 0.5, code=1).stdout
    assert "REJECTED: a double hit" in said
    assert "gave no good hit" in said
