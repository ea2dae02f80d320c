"""A failing thermometer and a clock that is off, through real agents and Mosquitto."""

import os
from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from fleetform import Samples
from fleetform._acquire.measurer import Measurer
from fleetform._cli.root import build
from fleetform._daemon.config import parse_agent_config
from fleetform._messages.payloads import decode_frf
from fleetform_server import train
from support.devices import Device, compile_sender, framed_bytes
from support.instruments import shaken, signed_messages
from support.processes import wait_for
from support.site import agent_table

RATE_HZ, NATURAL_HZ, FAST = 4096, 400.0, 1.003
FRF = {"block": 2048, "averages": 4}
FRF_SAMPLES = 4 * 2048
STEPPING_WALL_CLOCK = """
import time
true_time = time.time
time.time = lambda: true_time() + 3600 * (time.monotonic() // 3 % 3)
"""


def faults_of(spy, member):
    return " ".join(spy.last(f"status/{member}").get("sensor", {}).get("faults", ()))


def first_with_fault(payloads, cause):
    return next((each.sequence for each in map(decode_frf, payloads) if cause in " ".join(each.faults)), None)


def test_a_failed_thermometer_is_a_fault_that_neither_fakes_damage_nor_hides_it(site):
    spy, _ = site.spy(), site.server()
    seasons = {"temperature_swing_c": 12, "day_s": 3000}
    founders = [site.agent(member, sensor={"simulator": seasons}) for member in "ab"]
    site.wait_for_frfs(60, "a", "b")
    assert [agent.stop() for agent in founders] == [0, 0]
    site.command("retrain")

    def start(**simulator):
        sensor = {"simulator": {"temperature_c": 20, **simulator}}
        agent = site.agent("a", sensor=sensor, temperature={"topic": "air", "stuck_after_s": 2})
        wait_for(lambda: "no temperature from air" in str(spy.last("status/a").get("problems")), what=site.logs)
        return agent

    def expect_fault(reading, cause):
        earlier = len(spy.frfs("a"))
        spy.publish("air", reading)
        wait_for(lambda: cause in faults_of(spy, "a"), what=site.logs)
        # The status tells of a fault at once, while any number of FRFs from before it may still wait to be judged.
        first = wait_for(lambda: first_with_fault(spy.frfs("a")[earlier:], cause), what=site.logs)
        site.wait_for_frfs(10, "a", condition=f"sequence >= {first} AND score IS NOT NULL")
        return site.count("a", f"sequence >= {first} AND (healthy OR temperature_c IS NOT NULL)")

    agent = start()
    for good, bad, cause in ((20.5, 0, "shorted data line"), (20.25, 127.94, "short of power"), (20, 20, "stuck")):
        spy.publish("air", str(good))
        site.wait_for_frfs(1, "a", condition=f"temperature_c = {good} AND healthy")
        assert expect_fault(str(bad), cause) == 0
    spy.publish("air", "19.75")
    wait_for(lambda: not faults_of(spy, "a"), what=site.logs)
    assert not spy.json("alarm/a")
    assert site.count("a", "temperature_c IN (0, 127.94)") == 0
    agent.stop()

    start(damage=[{"after_s": 4500, "frequency_drop": 0.03}])
    expect_fault("127.94", "short of power")
    wait_for(lambda: spy.last("alarm/a").get("state") == "raised", what=site.logs)


def form_under_a_true_clock(folder, sensor, rng):
    frfs = []
    for member in ("corrected", "left"):
        measurer = Measurer(parse_agent_config(agent_table(folder, member, sensor=sensor, frf=FRF), folder))
        for natural_hz in NATURAL_HZ * rng.normal(1, 2e-4, 30):
            frfs += [each.frf for each in measurer.feed(Samples(shaken(rng, FRF_SAMPLES, RATE_HZ, natural_hz)), 0)]
    return train(frfs, bands=[(370, 430)])


def with_a_stepping_wall_clock(folder):
    """The environment of a Python process whose `time.time` steps by hours, forth and back, every three seconds."""
    (folder / "startup").mkdir(exist_ok=True)
    (folder / "startup/sitecustomize.py").write_text(STEPPING_WALL_CLOCK)
    paths = [str(folder / "startup"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def test_a_fast_clock_raises_no_alarm_and_a_real_drop_under_it_does(site, rng):
    sensor = {"plugin": "serial", "protocol": "framed", "rate_hz": RATE_HZ, "channels": ["force", "tip"], "port": "x"}
    spy, form, sender = site.spy(), form_under_a_true_clock(site.folder, sensor, rng), compile_sender(site.folder)
    count = 128 * RATE_HZ
    sound, damaged = (
        framed_bytes(sender, np.round(500 * shaken(rng, count, FAST * RATE_HZ, share * NATURAL_HZ)))
        for share in (1, 0.99)
    )

    def start(member, **quality):
        device = Device(site.folder / f"{member}.tty", sound, len(sound) / count * FAST * RATE_HZ)
        messages = signed_messages(form, member)
        spy.publish("fleetform/test/form", messages["form"], retain=True)
        spy.publish(f"fleetform/test/baseline/{member}", messages["baseline"], retain=True)
        port = {"port": str(device.path), "serial": {"baud": 3_000_000}}
        config = site.agent_config(member, sensor=sensor | port, frf=FRF, quality=quality)
        site.start(member, "agent", "run", config, env=with_a_stepping_wall_clock(site.folder))
        wait_for(lambda: spy.last(f"status/{member}").get("baseline_frfs"), what=site.logs)
        device.sending = True
        return closing(device)

    def status():
        return spy.last("status/corrected")

    with start("corrected") as device, start("left", correct_rate=False):
        fast_ppm = wait_for(lambda: status()["sensor"]["counters"].get("clock_fast_ppm"), what=site.logs)
        settled = status()["sequence"] + 3
        wait_for(lambda: status()["sequence"] >= settled, what=site.logs)
        print(f"\nthe clock is 3000 ppm fast, and was found {fast_ppm} ppm fast")
        assert abs(fast_ppm - 3000) < 400
        assert (spy.json("alarm/corrected"), spy.last("alarm/left").get("state")) == ([], "raised")
        device.stream = damaged
        wait_for(lambda: spy.last("alarm/corrected").get("state") == "raised", what=site.logs)


@pytest.mark.parametrize("kind", ["force", "hammer", "ambient"])
def test_a_strict_check_fails_whenever_the_verdict_does(site, kind):
    def check(*flags):
        result = CliRunner().invoke(build(), ["agent", "check", str(config), *seconds, *flags])
        return result.exit_code, result.stdout

    (site.folder / "air").write_text("20")
    channels = ["tip"] if kind == "ambient" else ["force", "tip"]
    config = site.agent_config("a", temperature={"file": "air"}, frf={"input": kind}, sensor={"channels": channels})
    seconds = () if kind == "hammer" else ("--seconds", "0.2")
    code, said = check("--strict")
    assert (code, "NOT READY" in said) == (0, False)
    site.broker.stop()
    for flags, expected in (((), 0), (("--strict",), 1)):
        code, said = check(*flags)
        assert (code, "NOT READY: see to the broker" in said) == (expected, True)
    (site.folder / "air").write_text("127.94")
    code, said = check()
    assert (code, "short of power" in said) == (1, True)
