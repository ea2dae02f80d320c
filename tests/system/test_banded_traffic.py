"""What a member of a site from `init` sends in a day, from its traffic through Mosquitto."""

import os
import tomllib

import numpy as np
import pytest
import tomli_w

from fleetform._daemon.config import load_agent_config
from fleetform._messages.payloads import decode_frf
from support.processes import fleetform, wait_for

DAY_S = 86400
BANDS = {  # 15 Hz of each
    "force": [[4.5, 7], [14, 18], [47.5, 56]],
    "hammer": [[4.5, 7], [14, 18], [47.5, 56]],
    "ambient": [[3, 9], [12, 21]],
}
KINDS = list(BANDS) if os.environ.get("FLEETFORM_SOAK") == "full" else ["force"]
TAP_EVERY_S = 30  # the simulator's
PACKET_BYTES = 100  # for each message: its MQTT header and topic, its acknowledgement, and a TLS record for each
TLS_SHARE = 22 / 16384
PING_BYTES = 48
READINGS = 4  # for each measurement on a rotor of three: one goes up, and all three come down


def on_the_open_broker(path, site, **tables):
    """So that a spy may hear all of it. Everything else stays as `init` wrote it."""
    table = tomllib.loads(path.read_text()) | {"broker": site.address}
    path.write_text(tomli_w.dumps(table | {name: table[name] | keys for name, keys in tables.items()}))
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_ten_channels_and_15_hz_of_bands_cost_at_most_10_mb_a_day(site, tmp_path, kind):
    folder, address = tmp_path / "site", f"127.0.0.1:{site.broker.port}"
    fleetform("init", folder, "--fleet", "f", "--member", "a", "--input", kind, "--broker", address)
    site.server_config = on_the_open_broker(folder / "server.toml", site, training={"bands": BANDS[kind]})
    channels = ["force"] * (kind != "ambient") + [f"acc{n}" for n in range(1, 11)]
    sensor = {"channels": channels, "speed": 1500 if kind != "hammer" else 700}
    path = on_the_open_broker(folder / "a/agent.toml", site, sensor=sensor)
    path.write_text('group = "rotor"\n' + path.read_text())
    spy, _ = site.spy("fleetform/f/#"), site.server()
    site.start("a", "agent", "run", path)
    wait_for(lambda: len(spy.payloads("receipt/a")) >= 10 and len(spy.frfs("a")) >= 12, 120, site.logs)
    site.command("retrain")

    def since_the_form():
        payloads = spy.frfs("a")
        return [each for each in payloads if len(each) < len(payloads[0])]

    wait_for(lambda: len([each for each in since_the_form() if decode_frf(each).score]) >= 18, 120, site.logs)
    payloads = [each for each in since_the_form() if decode_frf(each).score]
    messages = list(map(decode_frf, payloads))
    assert {(each.format, each.faults) for each in messages} == {(4, ())}
    assert any(each.runs for each in messages)
    assert all("sister" in each for each in spy.last("status/a")["problems"])  # it has none here
    wait_for(lambda: site.members()["a"]["score"], what=site.logs)

    config = load_agent_config(path)
    hits = DAY_S / TAP_EVERY_S * (kind == "hammer")  # each changes a counter, and so the status
    measurements = hits / config.frf.averages or DAY_S / config.frf_duration_s
    lines = [each.values.nbytes + each.coherence.nbytes for each in messages]
    topics = ("status/a", "receipt/a", "sisters/rotor/a")
    status, receipt, reading = (max(map(len, spy.payloads(topic))) + PACKET_BYTES for topic in topics)
    day = {
        "bands": min(measurements * max(lines), 1e6 * config.frf.bands_mb_per_day + max(lines)),
        "scores": measurements * (max(np.subtract([*map(len, payloads)], lines)) + PACKET_BYTES),
        "whole": np.ceil(24 / config.frf.whole_every_h) * len(spy.frfs("a")[0]),
        "receipts": measurements * receipt,
        "statuses": (DAY_S / config.heartbeat_s + 2 * measurements + hits) * status,
        "sisters": measurements * READINGS * reading,
        "pings": DAY_S / config.broker.keepalive_s * PING_BYTES,
    }
    assert sum(lines) <= day["bands"] * len(lines) / measurements + max(lines)
    total = sum(day.values()) * (1 + TLS_SHARE)
    print(kind, {name: round(float(size) / 1e6, 2) for name, size in day.items()}, f"{total / 1e6:.2f} MB")
    with_bands = min(measurements, 1e6 * config.frf.bands_mb_per_day / max(lines))
    print(f"{with_bands:.0f} of {measurements:.0f} measurements send their bands")
    assert total <= 10e6
