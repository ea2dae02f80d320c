"""Answering agents that ask for their form and baseline, in parts.

Each question says where the agent has got to, and a signature is the same whoever makes it. So any server can answer
any question, and none remembers a transfer.
"""

import threading
from typing import NamedTuple

from nacl.signing import SigningKey

from fleetform._files.packing import pack
from fleetform._messages import parts
from fleetform._messages.link import Link
from fleetform._messages.payloads import Status, Want, fingerprint
from fleetform._messages.signed import Signed, sign
from fleetform._messages.topics import Topics
from fleetform_server._store import baselines, forms
from fleetform_server._store.baselines import StoredBaseline
from fleetform_server._store.database import Database
from fleetform_server._store.intake import Arrival

_MOST_WAITING = 200_000
_UNCONFIRMED, _PATIENCE_S = 100, 10.0  # that many parts take 12 MiB at most


class _Ware(NamedTuple):
    payload: bytes = b""
    fingerprint: str = ""


def signed_baseline(fleet: str, stored: StoredBaseline) -> Signed:
    return Signed(
        "baseline", fleet, stored.form_version, stored.body, stored.member, stored.commission, stored.frf_count
    )


class Supplier:
    """`notice` only jots down, on the intake's thread. `answer` does the work, on another."""

    def __init__(self, database: Database, link: Link, topics: Topics, key: SigningKey) -> None:
        self._database, self._link, self._topics, self._key = database, link, topics, key
        self._waiting: dict[str, tuple[Want, ...]] = {}  # each member's latest question
        self._version: int | None = None
        self._form = _Ware()

    def notice(self, arrival: Arrival) -> None:
        status = arrival.content
        if isinstance(status, Status) and status.wants and not arrival.retained and len(self._waiting) < _MOST_WAITING:
            self._waiting[status.member] = status.wants

    def answer(self, stop: threading.Event) -> None:
        """The form is looked up after each question: an agent that is told of nothing new does not ask again."""
        for member in list(self._waiting):
            if stop.is_set():
                return
            wants = self._waiting.pop(member)
            self._load_form()
            for want in wants:
                self._send(member, want, self._form if want.kind == "form" else self._baseline(member))

    def _load_form(self) -> None:
        with self._database.read() as connection:
            version = forms.latest_version(connection)
            form = forms.get_form(connection, version) if version != self._version else None
        if form:
            self._form = self._signed(Signed("form", self._topics.fleet, form.version, form.body))
            self._version = form.version

    def _baseline(self, member: str) -> _Ware:
        with self._database.read() as connection:
            stored = baselines.of_version(connection, self._version or 0, member)
        return self._signed(signed_baseline(self._topics.fleet, stored[0])) if stored else _Ware()

    def _signed(self, content: Signed) -> _Ware:
        payload = sign(content, self._key)
        return _Ware(payload, fingerprint(payload))

    def _send(self, member: str, want: Want, ware: _Ware) -> None:
        topic = self._topics.of("baseline", member)  # not retained; receipts stay JSON for whoever reads them
        if not ware.payload or ware.fingerprint in want.has:
            self._link.notify(topic, pack(parts.Part(kind=want.kind, whole=ware.fingerprint)))
            return
        offset = want.offset if want.whole == ware.fingerprint and want.offset < len(ware.payload) else 0
        window = min(want.length, parts.MOST_WINDOW_BYTES)
        each_bytes = parts.data_bytes(window, self._link.room(topic))
        stretch = ware.payload[offset : offset + window // each_bytes * each_bytes]
        for part in parts.cut(want.kind, ware.fingerprint, len(ware.payload), offset, stretch, each_bytes):
            if not (self._link.connected and self._link.settle(_PATIENCE_S, _UNCONFIRMED)):
                return
            self._link.publish(topic, part)
