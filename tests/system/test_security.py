"""A fleet made by `fleetform init`, on Mosquitto with mutual TLS."""

import json
import os
import pwd
import shutil
import subprocess
import tempfile
import tomllib
from pathlib import Path

import pytest

from support.needs import program
from support.processes import fleetform, wait_for
from support.secure import Secure

QUICK = ["--set", "sensor.speed=300", "--set", "frf.block=2048", "--set", "frf.averages=8"]
RELEASED_ACL = """\
pattern write fleetform/f/frf/%u
pattern write fleetform/f/event/%u
pattern write fleetform/f/alarm/%u
pattern write fleetform/f/status/%u
pattern write fleetform/f/temperature/%u
pattern read fleetform/f/baseline/%u
pattern read fleetform/f/receipt/%u
pattern read fleetform/f/form
pattern read fleetform/f/hello
pattern read fleetform/f/temperature/+

user _server
topic read fleetform/f/#
topic read $share/fleetform/fleetform/f/#
topic write fleetform/f/form
topic write fleetform/f/hello
topic write fleetform/f/baseline/+
topic write fleetform/f/receipt/+
topic write fleetform/f/silence/+

user _subscriber.watch
topic deny fleetform/f/+/_subscriber.watch
topic read fleetform/f/alarm/+
topic read fleetform/f/status/+
topic read fleetform/f/silence/+
"""


@pytest.fixture
def secure(tmp_path):
    made = Secure(tmp_path)
    yield made
    for daemon in (*made.running, made.broker):
        daemon.kill()


def test_the_three_configs_run_as_they_are_and_leak_no_secret(secure):
    secure.broker.start()
    config = secure.folder / "server.toml"
    server, agent = (
        secure.run("server", "run", config),
        secure.run("agent", "run", secure.folder / "a/agent.toml", *QUICK),
    )
    watch = secure.run("watch", secure.folder / "_subscriber.watch/subscriber.toml")
    wait_for(lambda: "FRF 25" in agent.log and "collecting" in watch.log, what=lambda: server.log + agent.log)
    assert "published form 1" in fleetform("server", "retrain", config).stdout
    wait_for(lambda: "a  monitoring, form 1" in watch.log)
    fleetform("server", "rollback", config, "--to", 1)
    wait_for(
        lambda: json.loads(fleetform("server", "status", config, "--json").stdout)["members"][0]["form_version"] == 2
    )
    assert [each.stop() for each in secure.running] == [0, 0, 0]
    assert f"listener {secure.port} 127.0.0.1" in (secure.folder / "mosquitto.conf").read_text()
    for path in (*secure.folder.rglob("*.key"), *secure.folder.rglob("*.token")):
        assert path.stat().st_mode & 0o077 == 0
        assert path.read_text().strip() not in server.log + agent.log


def test_a_member_is_confined_to_its_own_topics_and_a_subscriber_to_reading(secure):
    secure.broker.start()
    member, subscriber, server = (
        secure.client("a", "#"),
        secure.client("_subscriber.watch", "#"),
        secure.client("_server", "#"),
    )
    denied = [
        member.publish(f"fleetform/f/{topic}", b"x").is_failure
        for topic in ("form", "alarm/b", "frf/b", "baseline/a", "receipt/a", "frf/a", "alarm/a")
    ]
    assert denied == [True] * 5 + [False] * 2
    assert all(
        subscriber.publish(f"fleetform/f/{topic}", b"x").is_failure
        for topic in ("alarm/a", "alarm/_subscriber.watch", "form")
    )
    for topic in ("baseline/b", "baseline/a"):
        server.publish(f"fleetform/f/{topic}", b"x")
    wait_for(lambda: member.messages and subscriber.messages)
    assert [[each.topic for each in spy.messages] for spy in (member, subscriber)] == [
        ["fleetform/f/baseline/a"],
        ["fleetform/f/alarm/a"],
    ]
    for spy in (member, subscriber, server):
        spy.close()


def accepted(client, *topics):
    return [topic for topic in topics if not client.publish(f"fleetform/f/{topic}", b"x").is_failure]


def heard(client, last):
    wait_for(lambda: client.payloads(last))
    return [message.topic.removeprefix("fleetform/f/") for message in client.messages]


def test_sisters_speak_under_their_own_names_and_only_the_server_advises(secure):
    secure.broker.start()
    clients = [secure.client(name, "#") for name in ("a", "b", "_subscriber.watch", "_server")]
    member, sister, subscriber, server = clients
    own, others = ["sisters/r/a", "condition/a"], ["sisters/r/b", "sisters/a/b", "sisters/a", "condition/b"]
    assert accepted(member, *others, "advisory/r", "advisory/a", *own) == own
    assert not accepted(subscriber, "sisters/r/_subscriber.watch", "condition/_subscriber.watch", "advisory/r", *own)
    assert accepted(server, "advisory/r", "hello") == ["advisory/r", "hello"]
    assert heard(sister, "hello") == [*own, "hello"]
    assert heard(server, "hello") == [*own, "advisory/r", "hello"]
    assert "sisters/r/a" not in heard(subscriber, "advisory/r")
    for client in clients:
        client.close()


def test_a_released_site_gains_the_rules_by_one_command_and_without_the_ca_key(secure):
    def other_files():
        files = [path for path in secure.folder.rglob("*") if path.is_file()]
        return {path: path.read_bytes() for path in files if path.name not in ("acl", "mosquitto.log")}

    fleetform("site", "add", secure.folder, "gone", "--subscriber")
    fleetform("site", "revoke", secure.folder, "gone")
    (secure.folder / "_broker/acl").write_text(RELEASED_ACL)
    (secure.folder / "_broker/acl.extra").write_text("user a\ntopic write fleetform/f/extra\n")
    (secure.folder / "_ca/ca.key").unlink()
    secure.broker.start()
    member = secure.client("a")
    assert accepted(member, "sisters/r/a", "condition/a", "frf/a") == ["frf/a"]
    member.close()

    before = other_files()
    assert "Restart Mosquitto" in fleetform("site", "update", secure.folder).stdout
    assert other_files() == before
    assert "gone" not in (secure.folder / "_broker/acl").read_text()
    secure.restart_broker()
    member, subscriber, server = (secure.client(name, "#") for name in ("a", "_subscriber.watch", "_server"))
    assert accepted(member, "sisters/r/a", "sisters/r/b", "extra") == ["sisters/r/a", "extra"]
    accepted(server, "advisory/r")
    assert heard(subscriber, "advisory/r") == ["advisory/r"]
    for client in (member, subscriber, server):
        client.close()
    assert "CA key" in fleetform("site", "add", secure.folder, "c", code=2).stderr
    assert "fleetform init" in fleetform("site", "update", secure.folder / "a", code=2).stderr


def test_a_group_is_written_into_the_configs_of_its_members(tmp_path):
    folder, init = tmp_path / "s", ("--fleet", "f", "--member", "a", "--group")
    assert "group name" in fleetform("init", folder, *init, "r/1", code=2).stderr
    fleetform("init", folder, *init, "r1")
    fleetform("site", "add", folder, "b", "--group", "r2")
    fleetform("site", "add", folder, "c")
    groups = [tomllib.loads((folder / name / "agent.toml").read_text()).get("group") for name in "abc"]
    assert groups == ["r1", "r2", None]
    assert "no group" in fleetform("site", "add", folder, "d", "--group", "r1", "--subscriber", code=2).stderr
    fleetform("site", "revoke", folder, "c")
    assert "kept as it is" in fleetform("site", "add", folder, "c", "--group", "r1", code=2).stderr


def test_no_certificate_and_a_revoked_one_cannot_connect(secure):
    shutil.copytree(secure.folder / "b", secure.folder / "old-b")
    fleetform("site", "renew", secure.folder)
    fleetform("site", "add", secure.folder, "c")
    fleetform("site", "revoke", secure.folder, "b")
    secure.broker.start()
    assert [secure.client(name) for name in (None, "b", "old-b")] == [None] * 3
    fleetform("site", "add", secure.folder, "b")
    secure.restart_broker()
    for name in "abc":
        secure.client(name).close()
    assert secure.client("old-b") is None
    assert "_subscriber.watch" in fleetform("site", "list", secure.folder).stdout


def test_a_denied_publish_is_noticed(secure):
    secure.broker.start()
    agent = secure.run("agent", "run", secure.folder / "a/agent.toml", "--set", "member=b")
    wait_for(lambda: "the broker refused a publish to fleetform/f/status/b" in agent.log, what=lambda: agent.log)
    assert agent.alive


def test_mosquitto_runs_for_an_ordinary_user_too():
    """As root, the other tests cover root, and this one hands the folder over; for anyone else, it is the same case."""
    user = pwd.getpwnam("nobody") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
    with tempfile.TemporaryDirectory() as scratch:
        secure = Secure(Path(scratch))
        for path in (Path(scratch), *Path(scratch).rglob("*")):
            os.chown(path, user.pw_uid, -1)
        secure.broker.options = {"user": user.pw_uid}
        try:
            secure.broker.start()
            member = secure.client("a")
            assert not member.publish("fleetform/f/alarm/a", b"x").is_failure
            member.close()
        finally:
            secure.broker.kill()


def test_a_password_from_the_environment_works_and_is_never_logged(site):
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", site.folder / "passwords", "u", "s3cret-word"], check=True)
    rules = (
        f"listener {site.broker.port} 127.0.0.1\npassword_file {site.folder}/passwords\nuser "
        f"{pwd.getpwuid(os.geteuid()).pw_name}\n"
    )
    site.broker.kill()
    (site.folder / "open.conf").write_text(rules)
    site.broker.start()
    site.address |= {"username": "u", "password": {"env": "WORD"}}
    config = site.agent_config("a")
    for password, expected in (("s3cret-wrong", "Not authorized"), ("s3cret-word", "is connected")):
        agent = site.start("a", "agent", "run", config, env={"WORD": password})
        wait_for(lambda agent=agent, expected=expected: expected in agent.log, what=site.logs)
        agent.stop()
    assert "s3cret" not in agent.log


@pytest.mark.parametrize(
    "names", [("a/b", "x"), ("f", "../x"), ("f", "+"), ("f", "_server"), ("f", "server.toml"), ("f", "x y")]
)
def test_a_name_that_would_break_a_topic_or_a_path_is_refused(tmp_path, names):
    assert "name" in fleetform("init", tmp_path / "s", "--fleet", names[0], "--member", names[1], code=2).stderr
    assert not (tmp_path / "s").exists()


def test_init_overwrites_nothing(secure):
    assert "never overwritten" in fleetform("init", secure.folder, "--fleet", "f", "--member", "a", code=2).stderr
