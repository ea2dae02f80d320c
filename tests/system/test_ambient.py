"""A rotor with no force gauge, through real agents, Mosquitto and the server."""

import os
from datetime import UTC, datetime, timedelta

import numpy as np

from fleetform import read_modes
from support.processes import wait_for

SPEED = 1500
BANDS = [[4.8, 6.5], [13.5, 18]]


def test_three_ambient_sisters_in_changing_wind_and_speed_and_one_that_drops_by_one_percent(site):
    start = datetime.now(UTC)

    def agent(member, **simulator):
        weather = {"rotor_rpm": 15, "start": start, "temperature_swing_c": 4, **simulator}
        sensor = {"rate_hz": 64, "channels": ["tip", "mid", "root"], "speed": SPEED, "simulator": weather}
        frf = {"input": "ambient", "block": 8192, "averages": 19, "range_hz": [4, 19]}
        config = site.agent_config(member, sensor=sensor, frf=frf, group="rotor")
        return site.start(member, "agent", "run", config, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})

    site.configure_server(training={"bands": BANDS})
    spy, _ = site.spy(), site.server()
    agents = {member: agent(member) for member in "abc"}
    site.wait_for_frfs(40, *"abc")
    assert "ambient spectra" in site.command("retrain").stdout
    site.wait_for_frfs(8, *"abc", condition="""score LIKE '%"sisters":["%'""")
    assert not any(spy.json(f"alarm/{member}") for member in "abc")

    assert agents["b"].stop() == 0
    agent("b", damage=[{"frequency_drop": 0.01}])
    wait_for(lambda: spy.last("alarm/b").get("state") == "raised", 150, site.logs)
    assert "frequency of the" in spy.last("alarm/b")["text"]
    assert spy.json("alarm/a") == spy.json("alarm/c") == []
    assert all(spy.last(f"status/{member}")["sensor"]["healthy"] for member in "abc")
    assert " scipy" not in agents["a"].log

    site.command("export", "--modes", "-o", site.folder / "modes.csv")
    table = read_modes(site.folder / "modes.csv")
    np.testing.assert_allclose(np.nanmedian(table.natural_hz, axis=0), [5.65, 15.8], rtol=0.05)
    assert np.ptp(table.conditions["rotor_rpm"]) > 1
    assert np.ptp(table.time_s) > timedelta(hours=7).total_seconds()
    assert "add --modes" in site.command("export", "-o", site.folder / "frfs", code=2).stderr
