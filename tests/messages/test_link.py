import signal
from contextlib import closing

import pytest

from fleetform._messages.broker import BrokerConfig
from fleetform._messages.inbox import Inbox
from fleetform._messages.link import Connected, Link
from fleetform._messages.session import Message
from support.processes import Mosquitto, Spy, wait_for


@pytest.fixture
def broker(tmp_path):
    started = Mosquitto.open_to_all(tmp_path).start()
    yield started
    started.kill()


def link_to(broker, *arguments, **options):
    return Link(BrokerConfig(port=broker.port, tls=False), "test", *arguments, **options)


def test_notices_do_not_count_as_answers_to_a_publish(broker):
    with link_to(broker) as link, closing(Spy(broker.port, "#")) as spy:
        assert link.settle(20)
        for _ in range(5):
            link.notify("notice", b"1")
        wait_for(lambda: len(spy.messages) == 5)
        broker.process.send_signal(signal.SIGSTOP)
        assert link.publish("form", b"1")
        assert not link.settle(0.3)
        assert link.unconfirmed == 1
        broker.process.send_signal(signal.SIGCONT)
        assert link.settle(20)


def test_small_and_large_messages_arrive_whole_and_in_order(broker, rng):
    inbox, heard = Inbox(2**25), []
    sent = [Message("echo", rng.bytes(size)) for size in [10] * 300 + [1_800_000] * 4 + [10] * 300]
    with link_to(broker, inbox, ["echo"]) as link:
        assert link.settle(20)
        assert all(link.publish(*each) for each in sent)
        wait_for(lambda: heard.extend(inbox.take(0.1)) or len(heard) > len(sent))
    assert isinstance(heard[0], Connected)
    assert heard[1:] == sent


def test_a_clean_stop_sends_what_is_waiting_and_no_will(broker):
    with closing(Spy(broker.port, "#")) as spy:
        with link_to(broker, will=Message("status", b"will")) as link:
            assert link.settle(20)
            link.notify("status", b"last")
        wait_for(lambda: spy.messages)
        spy.publish("status", b"end")
        wait_for(lambda: b"end" in spy.payloads("status"))
        assert spy.payloads("status") == [b"last", b"end"]
