"""The measured F-16 recording through a pseudo-terminal and a real agent, played at 25 times its rate."""

import time
from contextlib import closing

import numpy as np
import pytest
from scipy import signal

from fleetform._messages.payloads import decode_frf
from support.devices import Device, compile_sender, framed_bytes, text_bytes
from support.needs import f16
from support.processes import fleetform, wait_for

RATE_HZ, PERIOD = 10_000, 8192
DRIVEN = slice(45, 300)


@pytest.fixture(scope="module")
def recording():
    return np.loadtxt(f16(), delimiter=",", skiprows=1, usecols=(0, 2, 3))


def play(site, protocol, values):
    """A device that holds the values, and the agent's sensor table for it."""
    full_scale = 1.2 * np.abs(values).max(axis=0)
    counts, gains = np.round(values / full_scale * 32768), full_scale / (10 if protocol == "dataq" else 32768)
    if protocol == "text":
        stream, gains = b"boot v1.0\r\n" + text_bytes(values, counter=True), [1.0] * 3
    else:
        stream = (
            framed_bytes(compile_sender(site.folder), counts)
            if protocol == "framed"
            else counts.astype("<i2").tobytes()
        )
    device = Device(
        site.folder / "tty", stream, len(stream) / len(values) * RATE_HZ, "2108" if protocol == "dataq" else None
    )
    device.scan_bytes = 6
    calibration = {
        name: {"volts_per_count": float(gain)} for name, gain in zip(("force", "tip", "mid"), gains, strict=True)
    }
    sensor = {
        "plugin": "serial",
        "port": str(device.path),
        "protocol": protocol,
        "rate_hz": RATE_HZ,
        "calibration": calibration,
    }
    return device, {**sensor, "serial": {"counter": True, "baud": 3_000_000}}


def start(site, device, sensor, **frf):
    agent = site.agent("a", sensor=sensor, frf={"block": PERIOD, **frf}, quality={"rate_tolerance": 0.5})
    wait_for(lambda: "is connected" in agent.log, what=site.logs)
    time.sleep(0.5)
    device.sending |= not device.model
    return agent


def h1(values):
    return (
        signal.csd(values[:, 0], values.T[1:], nperseg=PERIOD, noverlap=0)[1]
        / signal.welch(values[:, 0], nperseg=PERIOD, noverlap=0)[1]
    )


def error(payload, expected):
    found = decode_frf(payload).values
    return (np.linalg.norm((found - expected)[:, DRIVEN], axis=1) / np.linalg.norm(expected[:, DRIVEN], axis=1)).max()


@pytest.mark.parametrize("protocol", ["text", "framed", "dataq"])
def test_the_frf_equals_the_files(site, recording, protocol):
    spy, (device, sensor) = site.spy(), play(site, protocol, recording)
    try:
        start(site, device, sensor, averages=9)
        payload = wait_for(lambda: spy.frfs("a"), what=site.logs)[0]
    finally:
        device.unplug()
    assert error(payload, h1(recording)) < 3e-4
    assert protocol != "dataq" or device.sample_rate_hz() == RATE_HZ


@pytest.mark.parametrize("protocol", ["text", "framed", "dataq"])
def test_dropped_bytes_and_unplugging_give_no_wrong_frf(site, recording, protocol):
    periods = np.tile(recording[-PERIOD:], (40, 1))
    spy, _, (device, sensor) = site.spy(), site.server(), play(site, protocol, periods)
    try:
        start(site, device, sensor, averages=2, window="rectangular")
        for lost in (1, 2, 37):
            count = site.count("a")
            site.wait_for_frfs(count + 1, "a")
            device.lose(lost, b"\r" if protocol == "text" else b"")  # text can't show a lost digit
        site.wait_for_frfs(count + 2, "a")
        device.unplug()
        wait_for(lambda: not spy.last("status/a")["sensor"]["healthy"], what=site.logs)
        count = site.count("a")
        device.plug_in()
        site.wait_for_frfs(count + 2, "a")
    finally:
        device.unplug()
    # With no window, any unbroken period gives the same FRF, wherever it begins. Rounding costs 1e-3.
    spectra = np.fft.rfft(periods[:PERIOD].T)
    assert max(error(payload, spectra[1:] / spectra[0]) for payload in spy.frfs("a")) < 3e-3
    counters = spy.last("status/a")["sensor"]["counters"]
    assert counters["sensor_errors"] + counters.get("gaps", 0) >= 3
    assert not spy.json("alarm/a")


def test_agent_check_shows_levels_rate_and_coherence(site, recording):
    device, sensor = play(site, "framed", recording)
    device.sending = True
    with closing(device):
        config = site.agent_config("a", sensor=sensor)
        shown = fleetform("agent", "check", config, "--seconds", 2.5, "--set", "sensor.rate_hz=5000", code=1).stdout
    assert "not the configured 5000" in shown
    assert "connected to" in shown
    name, rms, _, coherence, verdict = shown.splitlines()[-1].split(maxsplit=4)
    assert (name, float(rms), float(coherence), verdict) == (
        "mid",
        pytest.approx(recording[:, 2].std(), rel=0.2),
        pytest.approx(1, abs=0.05),
        "ok",
    )
    assert "NOT READY: see to the sensor" in shown
    assert "it does not exist; plug" in fleetform("agent", "check", config, code=1).stderr


def test_temperature_from_a_topic(site):
    spy, _ = site.spy(), site.server()
    spy.publish("weather/hub", b'{"air": 15}', retain=True)
    site.agent("a", temperature={"topic": "weather/hub", "key": "air"})
    site.wait_for_frfs(3, "a")
    spy.publish("weather/hub", b'{"air": 7.5}')
    site.wait_for_frfs(1, "a", condition="temperature_c = 7.5")
    assert site.count("a", "temperature_c = 15") == 0
