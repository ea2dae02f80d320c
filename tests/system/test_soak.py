"""Abuse of real processes on Mosquitto. `make soak` runs these at full size."""

import os
import random
import resource
import shutil
import socket
import subprocess
import time
from itertools import pairwise

import msgspec
import pytest

from support.needs import ROOT, program
from support.processes import FLEETFORM, wait_for

FULL = os.environ.get("FLEETFORM_SOAK") == "full"
TINY = {"frf": {"block": 512, "averages": 8}, "quality": {"min_coherence": 0}}
IDLE = {"speed": 0.001}


def trained(site, **changes):
    """A running server with a form for the member "a", whose agent is stopped."""
    server, agent = site.server(), site.agent("a", **changes)
    site.wait_for_frfs(60, "a")
    agent.stop()
    site.command("retrain")
    return server


def drained(site, timeout_s=100, **changes):
    """Run the agent without new measurements until its outbox is empty, and give it and its last sequence."""
    spy = site.spy("fleetform/test/status/a")
    agent = site.agent("a", **{**changes, "sensor": {**changes.get("sensor", {}), **IDLE}})
    wait_for(
        lambda: [
            each
            for each in spy.messages[-1:]
            if not each.retain and b'"backlog":0' in each.payload and b'"online":true' in each.payload
        ],
        timeout_s,
        site.logs,
    )
    return agent, spy.last("status/a")["sequence"]


def test_random_kills_lose_nothing_and_store_nothing_twice(site):
    site.configure_server(training={"bands": [[46, 56]], "false_alarm_rate": 0.2})  # for many alarms
    settings = {**TINY, "sensor": {"speed": 800}, "alarm": {"rule": "single"}, "outbox": {"resend_s": 1}}
    server, rng = trained(site, **settings), random.Random(0)
    agent = site.agent("a", **settings)
    site.wait_for_frfs(1, "a", condition="score IS NOT NULL")
    for kill in range(200 if FULL else 12):
        time.sleep(rng.uniform(0, 1.2))
        victim = rng.choice([agent, server, site.broker])
        victim.kill()
        victim.start()
        if kill % 4 == 3:  # lest the kills come only while they are starting
            site.wait_for_frfs(site.count("a") + 1, "a")
    agent.kill()
    _, last = drained(site, **settings)
    rows = site.sql("SELECT sequence, json_extract(score, '$.novel') FROM frfs ORDER BY sequence")
    assert [sequence for sequence, _ in rows] == list(range(1, last + 1))
    # Under the paper's rule, the stored scores say exactly which alarm events there must have been.
    due = [
        (sequence, "raised" if novel else "cleared")
        for (_, before), (sequence, novel) in pairwise(rows)
        if bool(novel) != bool(before)
    ]
    assert (
        site.sql("SELECT json_extract(message, '$.sequence'), json_extract(message, '$.state') FROM alarms ORDER BY id")
        == due
    )
    assert len(due) > 10
    print(f"\n{kill + 1} kills: {last} FRFs and {len(due)} alarm events, each stored once")


def test_a_long_outage_drains_in_bounded_memory(site):
    """At full size each FRF is the paper's, of about 1 MB, though of one block, so that they come quickly."""
    channels = ["force", *(f"acc{n}" for n in range(10))]
    paper = {"sensor": {"rate_hz": 800, "channels": channels, "speed": 1e6}, "frf": {"block": 16384, "averages": 1}}
    count = 6300 if FULL else 120
    site.broker.kill()
    agent = site.agent("a", **paper)
    wait_for(lambda: f"FRF {count}:" in agent.log, 1500, site.logs)
    agent.stop()
    site.broker.start()
    server, started = site.server(), time.monotonic()
    agent, last = drained(site, 1500, **paper)
    assert site.sql("SELECT count(*), count(DISTINCT sequence), max(sequence) FROM frfs") == [(last,) * 3]
    print(
        f"\n{last} FRFs drained in {time.monotonic() - started:.0f} s; peaks: agent {agent.memory_mib():.0f} "
        f"MiB, server {server.memory_mib():.0f} MiB"
    )
    assert agent.memory_mib() < 110
    assert server.memory_mib() < 260
    for folder in ("a", "state"):
        shutil.rmtree(site.folder / folder)


def test_after_the_broker_loses_everything_the_retained_state_comes_back(site):
    trained(site)
    agent = site.agent("a", sensor={"simulator": {"damage": [{"frequency_drop": 0.03}]}})
    wait_for(lambda: "alarm raised" in agent.log, what=site.logs)
    site.broker.kill()
    site.broker.start()

    def retained():
        spy = site.spy()
        time.sleep(0.3)
        spy.close()
        return {each.topic.split("/")[2]: each.payload for each in spy.messages if each.retain}

    found = wait_for(lambda: (found := retained()).keys() >= {"form", "alarm", "status"} and found)
    assert (msgspec.json.decode(found["alarm"])["state"], msgspec.json.decode(found["status"])["online"]) == (
        "raised",
        True,
    )

    agent.kill()
    shutil.rmtree(site.folder / "a")
    spy, count = site.spy(), site.count("a")
    site.agent("a")
    wait_for(lambda: spy.last("status/a").get("online") and spy.last("status/a")["baseline_frfs"], what=site.logs)
    wait_for(lambda: site.count("a", "sequence = 1") == 2 and site.count("a") > count)


def test_offline_and_on_a_full_disk_the_agent_still_alarms(site):
    trained(site)
    drained(site)[0].stop()
    site.broker.kill()
    config = site.agent_config(
        "a",
        sensor={"simulator": {"damage": [{"after_s": 3000, "frequency_drop": 0.03}]}},
        sinks=[{"plugin": "file", "path": "lamp"}],
    )
    limit = (60_000, 60_000)
    agent = site.start(
        "full", "agent", "run", config, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    )
    wait_for(lambda: (site.folder / "lamp").exists() and "raised" in (site.folder / "lamp").read_text(), what=site.logs)
    assert "cannot write" in agent.log
    site.broker.start()
    wait_for(lambda: site.sql("SELECT id FROM alarms"), what=site.logs)


def test_malformed_and_oversize_messages_stop_nothing_under_a_memory_cap(site):
    capped = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))}
    server, agent = (
        site.server(**capped),
        site.start("a", "agent", "run", site.agent_config("a", sensor={"speed": 300}), **capped),
    )
    site.wait_for_frfs(1, "a")
    spy, rng = site.spy("fleetform/test/status/a"), random.Random(0)
    large = [b"\x91" * 1_800_000, b"[" * 1_800_000, b"FFSIGN1\n" + bytes(1_800_000), bytes(3_000_000)]
    small = [
        b"{}",
        b"\xdd\xff\xff\xff\xff",
        b'{"member":"x","online":1e999}',
        b"[" * 30_000,
        b"\x81\xa6values\x93\xa3<f8\x91\xce\xff\xff\xff\xff\xc4\x00",
    ]
    for number in range(10_000):
        topic = rng.choice(
            [
                "form",
                "baseline/a",
                "receipt/a",
                f"frf/x{number % 50}",
                f"event/x{number % 50}",
                f"status/x{number % 50}",
            ]
        )
        payload = rng.choice(large) if number % (20 if FULL else 200) == 0 else rng.choice([*small, rng.randbytes(200)])
        sent = spy.client.publish(f"fleetform/test/{topic}", payload, 1)
        if number % 20 == 0:
            sent.wait_for_publish(30)
    site.wait_for_frfs(site.count("a") + 5, "a")
    print(
        f"\nafter 10,000 bad messages, peaks: agent {agent.memory_mib():.0f} MiB, server {server.memory_mib():.0f} MiB"
    )
    assert list(site.members()) == ["a"]
    assert max(len(agent.log), len(server.log)) < 200_000


@pytest.mark.trial
def test_memory_is_flat(site):
    settings, count = {**TINY, "sensor": {"speed": 4000}}, 10_000 if FULL else 1200
    server = trained(site, **settings)
    agent, resident = site.agent("a", **settings), []
    for reached in (count // 3, count):
        wait_for(lambda reached=reached: site.count("a", "score IS NOT NULL") >= reached, 1000, site.logs)
        resident.append([each.memory_mib("VmRSS") for each in (agent, server)])
    print(f"\nresident MiB of agent and server, after {count // 3} and {count} FRFs: {resident}")
    assert resident[1][0] - resident[0][0] < 2
    assert resident[1][1] - resident[0][1] < 6


def test_the_watchdog_is_fed_only_while_the_sensor_is_read(site):
    (site.folder / "hang.py").write_text(
        "import time, fleetform\nclass Hang:\n    def __init__(self, _): pass\n    def open(self): time.sleep(999)\n"
        "@fleetform.hookimpl\ndef fleetform_sensors(): return {'hang': Hang}\n"
    )
    (site.folder / "hang-1.dist-info").mkdir()
    (site.folder / "hang-1.dist-info/METADATA").write_text("Name: hang\nVersion: 1\n")
    (site.folder / "hang-1.dist-info/entry_points.txt").write_text("[fleetform]\nhang = hang\n")
    heard = {}
    for plugin in ("simulator", "hang"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(f"\0fleetform-test-{os.getpid()}")
            systemd.settimeout(30)
            environment = {"NOTIFY_SOCKET": f"@fleetform-test-{os.getpid()}", "PYTHONPATH": str(site.folder)}
            agent = site.start("a", "agent", "run", site.agent_config("a", sensor={"plugin": plugin}), env=environment)
            assert systemd.recv(99) == b"READY=1"
            time.sleep(4.5)
            assert agent.stop() == 0
            heard[plugin] = len(list(iter(lambda systemd=systemd: systemd.recv(99), b"STOPPING=1")))
    assert heard["hang"] <= 1 < heard["simulator"]


@pytest.mark.trial
def test_a_backup_restores_and_the_alarm_that_has_cleared_since_is_cleared_again(site):
    server = trained(site)
    site.agent("a", sensor={"simulator": {"damage": [{"frequency_drop": 0.03}]}})
    wait_for(lambda: site.sql("SELECT id FROM alarms"), what=site.logs)
    site.command("backup", "-o", site.folder / "backups/monday.db")
    site.command("commission", "a")
    wait_for(lambda: "commissioned again" in server.log, what=site.logs)
    # Until the agent has its new baseline, the restore would lose the only FRFs that one can be made from.
    site.wait_for_frfs(1, "a", condition="commission = 1 AND healthy AND score LIKE '%\"member\"%'")
    server.stop()
    shutil.rmtree(site.folder / "state")
    (site.folder / "state").mkdir()
    shutil.copy(site.folder / "backups/monday.db", site.folder / "state/fleet.db")
    assert site.members()["a"]["alarm"]
    site.server("restored")
    wait_for(lambda: not site.members()["a"]["alarm"], what=site.logs)
    site.wait_for_frfs(30, "a", condition="commission = 1 AND healthy")
    assert "published form 2" in site.command("retrain").stdout


def test_systemd_accepts_the_units(tmp_path):
    units = [tmp_path / unit.name for unit in (ROOT / "deploy/systemd").iterdir()]
    for unit in units:
        unit.write_text(
            (ROOT / "deploy/systemd" / unit.name).read_text().replace("/opt/fleetform/bin/fleetform", FLEETFORM)
        )
    done = subprocess.run([program("systemd-analyze"), "verify", *units], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "fleetform" in line]) == (0, [])
