"""`fleetform demo`, from outside."""

import os
import re
import subprocess

import pytest

from support.processes import FLEETFORM, fleetform

STORY = (
    "FRFs stored: blade-1",
    "ice lowers",
    "ice is likely",
    "the ice melts",
    "advisory cleared",
    "blade-3 ALARM",
    "blade-3 alone is in alarm",
)


@pytest.mark.parametrize("embedded", [True, pytest.param(False, marks=pytest.mark.trial)])
def test_the_demo_advises_of_ice_alarms_on_one_blade_and_leaves_no_process(request, embedded):
    broker = [] if embedded else ["--broker", f"127.0.0.1:{request.getfixturevalue('site').broker.port}"]
    demo = subprocess.Popen(
        [FLEETFORM, "demo", "--once", *broker], stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    output, _ = demo.communicate()
    assert demo.returncode == 0, output
    assert re.search(".*".join(STORY), output, re.DOTALL), output
    assert "frequency against the form: blade-1" in output
    assert "ALARM" not in output.partition("blade-3 cracks")[0], output
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)


def test_the_demo_says_when_its_broker_is_not_there(site):
    site.broker.kill()
    assert (
        "no connection to the broker"
        in fleetform("demo", "--once", "--broker", f"127.0.0.1:{site.broker.port}", code=1).stderr
    )
