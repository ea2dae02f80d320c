"""The README and the tutorial, typed into a shell in an empty home folder."""

import re
from contextlib import closing

import numpy as np
import pytest

from support.devices import Device, text_bytes
from support.needs import ROOT, program
from support.printed import (
    NOT_RUN,
    Reader,
    same_but_for_chance,
    same_but_for_last_digits,
    shows,
    steps_of,
    tutorial_parts,
)

PAGES = (ROOT / "README.md", ROOT / "docs/tutorial.md")
SERIAL_PORT, RATE_HZ = "/dev/ttyACM0", 800
# tests/system/test_demo.py runs the first, and the others install or photograph.
IN_PROSE = ("fleetform demo", "sudo apt install mosquitto", "brew install mosquitto", "make pictures")


def readme_steps(with_sensor):
    steps = steps_of(PAGES[0].read_text())
    return [step for step in steps if any(SERIAL_PORT in command for command in step.commands) == with_sensor]


def follow(steps, home, **options):
    with closing(Reader(home, **options)) as reader:
        for step in steps:
            reader.follow(step)
    return "\n".join(reader.seen)


def test_the_readme_on_files(tmp_path):
    follow(readme_steps(with_sensor=False), tmp_path)
    assert "blade-3" in (tmp_path / "fleetform-example/winter.html").read_text()


def test_the_readme_on_a_serial_port(tmp_path, rng):
    """A busy machine may upset the device's pace. `check` may then find fault with the rate, and only with that."""
    force = rng.uniform(-3, 3, 200 * RATE_HZ)
    stream = text_bytes(np.column_stack([force, 2 * force]))
    with closing(Device(tmp_path / "tty", stream, len(stream) / len(force) * RATE_HZ)) as device:
        device.sending = True
        (step,) = readme_steps(with_sensor=True)
        *setting_up, check = step.commands
        step = step._replace(commands=[*setting_up, f"{check} || echo found a fault"])
        seen = follow([step], tmp_path, stand_ins={SERIAL_PORT: str(device.path)})
    assert ("found a fault" in seen) == ("not the configured" in seen), seen
    peak, coherence = re.search(r"^tip +\S+ +(\S+) .* (\S+) +ok$", seen, re.M).groups()
    assert (float(peak), float(coherence)) == (pytest.approx(6, abs=0.5), 1), seen


def test_the_tutorial_on_files(tmp_path):
    follow(tutorial_parts()[0], tmp_path)
    reports = set(re.findall(r"`(\w+\.html)`", PAGES[1].read_text()))
    assert reports and all((tmp_path / "fleetform-example" / name).is_file() for name in reports)


def test_the_tutorial_s_live_fleet_ends_in_the_reader_s_alarm(tmp_path):
    program("mosquitto")
    seen = follow(tutorial_parts()[1], tmp_path, same=same_but_for_chance)
    alarms = re.findall(r"(\S+) +ALARM .*? is (\S+)% ±", seen)
    assert {member for member, _ in alarms} == {"blade-3"}
    assert float(alarms[0][1]) == pytest.approx(-2, abs=0.5)
    assert (tmp_path / "site/_server/http.token").is_file()
    assert not [log.name for log in tmp_path.glob("*.log") if "Traceback" in log.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_hides_in_the_prose(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    assert set(re.findall(r"`((?:fleetform|make|pip|python3?|sudo|apt|brew|mosquitto) [^`]*)`", prose)) <= {*IN_PROSE}


def test_the_make_targets_exist():
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M)
    assert {each.split()[1] for each in (*NOT_RUN, *IN_PROSE) if each.startswith("make ")} <= set(targets)


@pytest.mark.parametrize(
    "block", ["```sh\npip install more\n```", "```sh\nmake bench\n```", "```bash\nfleetform demo\n```", "```\nls\n```"]
)
def test_a_command_that_would_not_be_run_is_refused(block):
    with pytest.raises(AssertionError, match="neither"):
        steps_of(block)


@pytest.mark.parametrize(
    ("real", "agrees"),
    [
        (["first", "blade-3 is  -0.55% low"], True),
        (["blade-3 is -0.64% low"], False),
        (["blade-3 is +0.54% low"], False),
        (["blade-2 is -0.54% low"], False),
        (["blade-3 is -0.54% low", "a warning"], False),
        ([], False),
    ],
)
def test_output_may_differ_in_its_last_digit_alone(real, agrees):
    assert shows(["…", "blade-3 is -0.54% low"], real, same_but_for_last_digits) == agrees
