"""Answering agents that ask for their form."""

import threading

from fleetform._messages.parts import decode_part
from fleetform._messages.payloads import Status, Want, fingerprint, now
from fleetform._messages.signed import Signed, sign
from fleetform._messages.topics import Topics
from fleetform_server._service.supplier import Supplier
from fleetform_server._store import forms
from fleetform_server._store.intake import Arrival
from support.site import KEY


def test_a_form_that_is_stored_while_others_are_answered_is_not_denied(database):
    answers = {}

    def add_form(body):
        with database.write() as connection:
            return sign(Signed("form", "test", forms.add_form(connection, body, None, now()), body), KEY)

    class Link:
        connected = True

        def room(self, _topic):
            return 2**17

        def settle(self, *_):
            return True

        def publish(self, topic, payload):
            answers[topic[-1]] = decode_part(payload).data

        def notify(self, topic, payload):
            self.publish(topic, payload)
            self.newest = add_form(b"second")

    supplier = Supplier(database, link := Link(), Topics("test"), KEY)
    want = Want("form", has=(fingerprint(add_form(b"first")),), length=2**14)
    for member in "ab":
        supplier.notice(Arrival(Status(member=member, online=True, wants=(want,)), b"", ""))
    supplier.answer(threading.Event())
    assert answers == {"a": b"", "b": link.newest}
