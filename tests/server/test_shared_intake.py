import signal
from contextlib import closing

from fleetform_server._store import records
from fleetform_server._store.database import Database
from support.processes import wait_for


def test_two_servers_share_the_intake_and_either_carries_on_alone(site, postgres_url):
    site.configure_server(database=postgres_url, share_intake=True)
    spy, first, second = site.spy(), site.server("first"), site.server("second")
    agents = [site.agent(member, outbox={"resend_s": 1}) for member in "ab"]

    def stored(member):
        with database.read() as connection:
            return sorted(each.sequence for each in records.frf_records(connection, member, 0, 10**6))

    with closing(Database(postgres_url, site.folder, "test")) as database:
        wait_for(lambda: len(stored("a")) > 30 and len(stored("b")) > 30, what=site.logs)
        confirmed = [mark for receipt in spy.json("receipt/a") for mark in receipt["stored"]]
        assert len(confirmed) <= len(spy.payloads("frf/a"))  # each message went to one server, not to both
        site.command("retrain")
        wait_for(lambda: spy.last("status/a").get("baseline_frfs"), what=site.logs)
        first.process.send_signal(signal.SIGKILL)
        count = len(stored("a")) + 30
        wait_for(lambda: stored("a")[:count] == list(range(1, count + 1)), what=site.logs)
    assert second.alive
    assert [agent.stop() for agent in agents] == [0, 0]
