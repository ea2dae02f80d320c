"""A copied SD card, through real agents, Mosquitto and the server."""

import re
import shutil
from urllib.request import urlopen

from support.messages import alarm, encoded
from support.processes import wait_for


def test_a_copied_card_is_noticed_and_a_restart_or_a_restored_backup_is_not(site):
    site.configure_server(silent_after_s=3)
    server, spy, pace = site.server(), site.spy(), {"heartbeat_s": 0.5, "sensor": {"speed": 300}}

    def run_a_while():
        agent = site.agent("a", **pace)
        site.wait_for_frfs(site.count("a") + 3, "a")
        return agent

    run_a_while().stop()
    shutil.copytree(site.folder / "a", site.folder / "copy")
    run_a_while().kill()
    shutil.rmtree(site.folder / "a")  # reflashed
    run_a_while().kill()
    shutil.copytree(site.folder / "copy", site.folder / "a", dirs_exist_ok=True)  # restored
    run_a_while()
    assert site.count("a", "NOT healthy") == 0

    twin = site.start("twin", "agent", "run", site.folder / "a.toml", "--set", "state_dir=copy")
    wait_for(lambda: "two devices" in "".join(spy.last("status/a").get("problems", ())), what=site.logs)
    learnt = site.count("a", "healthy")
    assert "two devices" in site.command("status").stdout
    address = re.search(r"http://127.0.0.1:\d+/", server.log)[0]
    for page in ("", "members/a"):
        with urlopen(address + page) as response:
            assert "two devices" in response.read().decode()
    for topic in ("alarm", "event"):  # as from a copy that was put on another blade
        spy.publish(f"fleetform/test/{topic}/a", encoded(alarm("a")), retain=topic == "alarm")
    site.wait_for_frfs(site.count("a") + 4, "a")
    assert site.count("a", "healthy") == learnt

    twin.stop()
    site.wait_for_frfs(learnt + 1, "a", condition="healthy")
    assert not site.members()["a"]["twin"]
    wait_for(lambda: spy.last("alarm/a")["state"] == "cleared", what=site.logs)
    late = site.spy()
    assert "only one device" in wait_for(lambda: late.last("alarm/a"))["text"]
