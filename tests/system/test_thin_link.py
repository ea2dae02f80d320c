"""Real agents and a real server on Mosquitto, over links that are thin or keep breaking, and brokers with limits."""

import time
from contextlib import ExitStack, closing

import pytest

from fleetform._messages.parts import decode_part, is_part
from fleetform._messages.payloads import fingerprint
from support.large import measuring, signed_form, store_form
from support.processes import wait_for
from support.relay import Relay

KEEPALIVE_S = 5


@pytest.fixture
def link(site):
    """Puts the agents that are started afterwards behind a relay. The server keeps its own way to the broker."""
    with ExitStack() as stack:

        def make(**properties):
            relay = stack.enter_context(closing(Relay(site.broker.port, **properties)))
            site.address = site.address | {"port": relay.port, "keepalive_s": KEEPALIVE_S}
            return relay

        yield make


def parts_on(spy, topic):
    return [decode_part(each) for each in spy.payloads(topic) if is_part(each)]


def wait_for_form(site, agent, version=1):
    wait_for(lambda: f"scores with form {version}" in agent.log, what=site.logs)


def assert_stored_once_and_whole(site):
    rows = site.sql("SELECT sequence, fingerprint, message FROM frfs JOIN spectra ON frf = id ORDER BY id")
    assert [sequence for sequence, _, _ in rows] == list(range(1, len(rows) + 1))
    assert all(fingerprint(message) == mark for _, mark, message in rows)


def test_an_alarm_passes_a_backlog_of_frfs_that_each_outlast_the_keepalive(site, link):
    spy, _ = site.spy(), site.server()
    link(kbit_per_s=64)
    agent = site.agent("a", **measuring(4096, speed=300), alarm={"rule": "single"})  # an FRF takes the link 6 s
    wait_for(lambda: parts_on(spy, "frf/a") and "FRF 5:" in agent.log, what=site.logs)
    store_form(site, 0)
    wait_for(lambda: "alarm raised" in agent.log, what=site.logs)
    raised_s = time.monotonic()
    wait_for(lambda: site.sql("SELECT id FROM alarms") and spy.json("alarm/a"), what=site.logs)
    assert time.monotonic() - raised_s < 2 * KEEPALIVE_S
    assert site.count("a") < spy.json("alarm/a")[0]["sequence"] - 3
    site.wait_for_frfs(1, "a")
    assert_stored_once_and_whole(site)
    assert agent.log.count("is connected") == 1


def test_a_large_form_gives_way_on_a_thin_link_and_resumes_after_both_ends_restart(site, link):
    spy, server = site.spy(), site.server()
    relay = link(kbit_per_s=200)
    agent = site.agent("a", **measuring(2048, speed=0.001))
    wait_for(lambda: parts_on(spy, "baseline/a"), what=site.logs)  # which say that there is no form yet
    store_form(site, 600_000)  # 24 s of the link, whole
    wait_for(lambda: any(each.offset for each in parts_on(spy, "baseline/a")), what=site.logs)
    partial = wait_for(lambda: next((site.folder / "a").glob("form.*.partial"), None), what=site.logs)
    wait_for(lambda: partial.stat().st_size > 20_000, what=site.logs)
    assert "a large message was blocking the link" in agent.log

    for daemon in (agent, server):
        daemon.kill()
    held = partial.stat().st_size
    server.start()
    wait_for(lambda: server.log.count("serving the fleet") == 2, what=site.logs)
    spy.messages.clear()
    agent.start()
    first = wait_for(lambda: [each for each in parts_on(spy, "baseline/a") if each.size], what=site.logs)[0]
    assert first.offset == held
    relay.down.bytes_per_s = 1e7
    wait_for_form(site, agent)
    assert not partial.exists()


def test_on_a_link_that_keeps_breaking_nothing_is_lost_or_stored_twice(site, link):
    site.configure_server(share_intake=True)
    store_form(site, 100_000)
    servers = [site.start(name, "server", "run", site.server_config) for name in ("one", "two")]
    relay = link(kbit_per_s=640, cut_after_bytes=70_000)  # about each second: less than an FRF or the form takes
    agent = site.agent("a", **measuring(8192, speed=100), outbox={"resend_s": 1})
    wait_for_form(site, agent)
    wait_for(lambda: site.sql("SELECT 1 FROM parts"), what=site.logs)
    for daemon in (servers[0], agent):
        daemon.kill()
        daemon.start()
    site.wait_for_frfs(site.count("a") + 2, "a")
    assert relay.cuts >= 3
    assert_stored_once_and_whole(site)


@pytest.mark.parametrize(
    ("settings", "responses", "said"),
    [
        (["max_packet_size 131072", "max_inflight_messages 2"], 10, "Maximum Packet Size 131,072, Receive Maximum 2"),
        (["message_size_limit 131072"], 10, "a packet size that it does not announce"),
        (["max_packet_size 131072", "max_qos 0", "retain_available false"], 2, "Retain Available is 0"),
    ],
    ids=["announced", "unannounced", "bare"],
)
def test_frfs_and_forms_pass_a_broker_that_takes_128_kib(site, settings, responses, said):
    """Ten responses make the 985 kB of the defaults. The form is larger than any packet of Mosquitto's."""
    site.broker.restart_with(*settings)
    agent = site.agent("a", **measuring(16384, responses, speed=50))
    store_form(site, 2_500_000)
    site.server()
    wait_for_form(site, agent)
    site.wait_for_frfs(1, "a")
    assert_stored_once_and_whole(site)
    assert site.sql("SELECT min(length(message)) FROM spectra")[0][0] > 98_000 * responses
    wait_for(lambda: said in agent.log, what=site.logs)


def test_on_a_fast_link_all_goes_whole_and_a_new_agent_needs_no_server_for_its_form(site):
    spy = site.spy()
    spy.publish("fleetform/test/form", signed_form(500_000), retain=True)
    agent = site.agent("a", **measuring(16384, speed=300))
    wait_for_form(site, agent)
    spy.publish("fleetform/test/form", signed_form(500_000, version=2), retain=True)
    wait_for_form(site, agent, version=2)
    site.server()
    site.wait_for_frfs(3, "a")
    stored = {mark for (mark,) in site.sql("SELECT fingerprint FROM frfs WHERE sequence IN (2, 3)")}
    wait_for(lambda: stored <= set(map(fingerprint, spy.payloads("frf/a"))), what=site.logs)
    assert stored.isdisjoint(each.whole for each in parts_on(spy, "frf/a"))
