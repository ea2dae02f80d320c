"""Sending what the outbox holds, until the server says that it has stored it."""

import logging
import time

from fleetform._deliver.outbox import Kind, Outbox
from fleetform._messages.link import Link
from fleetform._messages.payloads import MESSAGES_PER_S, Receipt, rate_cost
from fleetform._messages.topics import Topics

_WINDOW = 16
_WINDOW_BYTES = 2**19  # small, so that an alarm never queues long behind FRFs on a slow link
_FRFS_PER_S = 0.75 * MESSAGES_PER_S
_SLOWEST_RESEND = 32  # times `resend_s`
_log = logging.getLogger(__name__)


class Courier:
    """Alarm events go first, and one at a time, so that the server stores them in order."""

    def __init__(self, outbox: Outbox, link: Link, topics: Topics, member: str, resend_s: float) -> None:
        self._outbox, self._link, self._topics, self._member, self._resend_s = outbox, link, topics, member, resend_s
        self._sent: dict[str, tuple[int, float]] = {}  # size and time
        self._patience = 1
        self._allowed, self._allowed_at_s = float(_WINDOW), time.monotonic()

    @property
    def problem(self) -> str | None:
        return "the server confirms nothing; check that it runs, and the broker's ACL" if self._patience > 2 else None

    def start_over(self) -> None:
        self._sent.clear()
        self._patience = 1

    def take_receipt(self, receipt: Receipt) -> None:
        # A receipt may come after its message was given up for lost, so any that is due counts.
        due = {*self._outbox.waiting("event", 1), *self._outbox.waiting("frf", _WINDOW)}
        for each in due & receipt.refused.keys():
            _log.error("the server refused a message: %r", receipt.refused[each])
            self._outbox.remove([each], lost=True)
        if stored := due.intersection(receipt.stored):
            self._outbox.remove(stored)
            self._patience = 1

    def send(self) -> bool:
        """Send what is due. True if more waits only for the rate limit."""
        if not (self._link.connected and len(self._outbox)):
            return False
        now_s = time.monotonic()
        self._allowed = min(self._allowed + (now_s - self._allowed_at_s) * _FRFS_PER_S, _WINDOW)
        self._allowed_at_s = now_s
        due: dict[str, Kind] = dict.fromkeys(self._outbox.waiting("event", 1), "event")
        due |= dict.fromkeys(self._outbox.waiting("frf", _WINDOW), "frf")
        self._sent = {each: sent for each, sent in self._sent.items() if each in due}
        overdue = any(now_s - sent_s > self._patience * self._resend_s for _, sent_s in self._sent.values())
        if overdue and not self._link.unconfirmed:
            self._sent.clear()
            self._patience = min(2 * self._patience, _SLOWEST_RESEND)
        for each, kind in due.items():
            if each in self._sent:
                continue
            if kind == "frf" and sum(size for size, _ in self._sent.values()) >= _WINDOW_BYTES:
                break
            if kind == "frf" and self._allowed < 1:
                return True
            payload = self._outbox.payload(each)
            if payload and self._link.publish(self._topics.of(kind, self._member), payload):
                self._sent[each] = (len(payload), now_s)
                self._allowed -= rate_cost(payload)
        return False
