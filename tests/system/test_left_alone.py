"""A fleet made by `fleetform init` that nobody attends to, on Mosquitto with mutual TLS."""

import html
import json
import os
import re
import signal
from datetime import timedelta
from pathlib import Path
from urllib.request import urlopen

import pytest

from fleetform_server._site import authority
from fleetform_server._site.site import Site
from support.processes import fleetform, wait_for
from support.secure import Secure

QUICK = [f"--set=sensor.{each}" for each in ("speed=800", "rate_hz=128", 'channels=["force", "tip"]')]
QUICK += ["--set=frf.block=1024", "--set=frf.averages=12"]
SECOND_IN_DAYS = 1 / 86400


class Unattended(Secure):
    def serve(self):
        self.server = self.run("server", "run", self.folder / "server.toml")
        wait_for(lambda: "serving the fleet" in self.server.log, what=self.logs)

    def get(self, path=""):
        with urlopen(re.search(r"http://127.0.0.1:\d+/", self.server.log)[0] + path) as response:
            return response.read().decode()

    def page(self, path=""):
        return html.unescape(self.get(path))

    def listed(self, name):
        return json.loads(self.get(f"api/v1/{name}"))[name]

    def metric(self, name):
        found = re.search(rf"^fleetform_{re.escape(name)} (\S+)", self.get("metrics"), re.MULTILINE)
        return found and float(found[1])

    def command(self, name):
        return fleetform("server", name, self.folder / "server.toml").stdout

    def wait_for(self, condition):
        return wait_for(condition, 120, self.logs, pause_s=0.2)

    def next_child(self):
        """The next training process, halted before it has done anything."""
        known = len(self.server.log)
        found = wait_for(lambda: re.search(r"in process (\d+)\n", self.server.log[known:]), 120, self.logs, 0.01)
        os.kill(child := int(found[1]), signal.SIGSTOP)
        return child

    def logs(self):
        return "\n".join(each.log[-1500:] for each in self.running)


@pytest.fixture
def fleet(tmp_path):
    made = Unattended(tmp_path, left_alone=True)
    yield made
    for daemon in (*made.running, made.broker):
        daemon.kill()
    assert not any("Traceback" in each.log for each in made.running), made.logs()


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


def test_it_trains_and_retrains_by_itself_and_outlives_a_killed_child_and_server(fleet):
    fleet.broker.start()
    config, hurried = fleet.folder / "server.toml", f"first_form_frfs = 25\nretrain_days = {SECOND_IN_DAYS}"
    config.write_text(config.read_text().replace("retrain_days = 1", hurried))
    fleet.serve()
    for text in (fleet.page(), fleet.page("forms"), fleet.command("status")):
        assert "The first form is waiting for 25 healthy measurements of each member" in text
    fleet.run("agent", "run", fleet.folder / "a/agent.toml", *QUICK)
    fleet.wait_for(lambda: any((each["form_version"] or 0) >= 2 for each in fleet.listed("members")))
    assert {each["actor"] for each in fleet.listed("actions")} == {"the schedule"}
    bands = [each["description"]["bands"] for each in fleet.listed("forms")]
    assert len({tuple((band["low_hz"], band["high_hz"]) for band in each) for each in bands}) == 1

    child, stored = fleet.next_child(), fleet.metric("frfs_stored_total")
    try:
        fleet.wait_for(lambda: fleet.metric("frfs_stored_total") > stored + 3)
        assert "has been in training since" in fleet.page()
    finally:
        os.kill(child, signal.SIGKILL)
    fleet.wait_for(lambda: fleet.metric("training_failing") and "The next try is at" in fleet.page())
    for text in (fleet.page(), fleet.page("forms"), fleet.command("status"), fleet.server.log):
        assert "its process was ended by a signal (Killed)" in text

    assert "published form" in fleet.command("retrain")
    assert not fleet.metric("training_failing")
    child = fleet.next_child()
    fleet.server.kill()
    os.kill(child, signal.SIGCONT)
    fleet.wait_for(lambda: has_ended(child))
    assert "the server ended while it was training" in fleet.command("status")


def test_certificates_near_their_end_are_shown_and_renewing_them_works(fleet, monkeypatch):
    for life in ("_CERTIFICATE_LIFE", "_AUTHORITY_LIFE"):
        monkeypatch.setattr(authority, life, timedelta(days=30))
    authority.Authority.create(spare := fleet.folder / "spare")
    for name in ("ca.key", "ca.crt"):
        (spare / name).replace(fleet.folder / "_ca" / name)
    Site(fleet.folder).renew(())
    old_files = {path: path.read_bytes() for path in (fleet.folder / "b").glob("*.crt")}

    fleet.broker.start()
    fleet.serve()
    fleet.run("agent", "run", fleet.folder / "a/agent.toml")
    expected = ("_server/tls.crt", "_server/ca.crt", "a/tls.crt", "a/ca.crt", f"the broker at 127.0.0.1:{fleet.port}")
    fleet.wait_for(lambda: all(f"{each} expires on" in fleet.page() for each in expected))
    status = fleet.command("status")
    assert all(f"{each} expires on" in status for each in expected)
    assert (fleet.metric("upkeep_warnings"), fleet.metric('member_problems{member="a"}')) == (3, 2)
    assert (
        "a/tls.crt expires on"
        in fleetform("agent", "check", fleet.folder / "a/agent.toml", *QUICK, "--seconds", 1).stdout
    )

    fleetform("site", "renew", fleet.folder)
    assert re.findall(r"^warning: the certificate of (the broker)|^warning", fleet.command("status"), re.M) == [
        "the broker"
    ]
    for path, content in old_files.items():
        path.write_bytes(content)
    fleet.restart_broker()
    fleet.wait_for(lambda: fleet.metric("broker_connected") and "expires on" not in fleet.page())
    fleet.run("agent", "run", fleet.folder / "b/agent.toml")  # a device that nobody has visited yet
    fleet.wait_for(lambda: "b/ca.crt expires on" in fleet.page())
    assert [each["online"] for each in fleet.listed("members")] == [True, True]
