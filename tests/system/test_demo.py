"""`fleetform demo`, from outside."""

import os
import subprocess

import pytest

from support.processes import FLEETFORM, fleetform


@pytest.mark.parametrize("embedded", [True, False])
def test_the_demo_alarms_on_one_blade_and_leaves_no_process(site, embedded):
    broker = [] if embedded else ["--broker", f"127.0.0.1:{site.broker.port}"]
    demo = subprocess.Popen(
        [FLEETFORM, "demo", "--once", *broker], stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    output, _ = demo.communicate()
    assert (demo.returncode, "blade-3 alone is in alarm" in output) == (0, True), output
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)


def test_the_demo_says_when_its_broker_is_not_there(site):
    site.broker.kill()
    assert (
        "no connection to the broker"
        in fleetform("demo", "--once", "--broker", f"127.0.0.1:{site.broker.port}", code=1).stderr
    )
