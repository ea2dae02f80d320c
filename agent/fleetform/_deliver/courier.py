"""Sending what the outbox holds, until the server says that it has stored it."""

import logging
import time
from dataclasses import dataclass

from fleetform._deliver.outbox import Kind, Outbox
from fleetform._messages import parts
from fleetform._messages.link import Link
from fleetform._messages.payloads import MESSAGES_PER_S, Receipt, rate_cost
from fleetform._messages.topics import Topics

_WINDOW = 16
_FRFS_PER_S = 0.75 * MESSAGES_PER_S
_SLOWEST_RESEND = 32  # times `resend_s`
_log = logging.getLogger(__name__)


@dataclass
class _Upload:
    """The message that goes in parts. Each count is of bytes from its start."""

    whole: str
    moved_s: float  # when it last got on
    sent: int = 0
    held: int = 0  # the most that the server has reported
    reported: int = 0  # the latest, which is less if the server has lost parts, or two servers' receipts have crossed
    checked: bool = False  # against damage on disk

    def hear(self, held: int) -> bool:
        """True if that is progress."""
        self.reported = held
        if held <= self.held:
            return False
        self.held, self.sent, self.moved_s = held, max(held, self.sent), time.monotonic()
        return True

    def go_back(self) -> None:
        self.sent = self.held = self.reported
        self.checked = self.checked and self.reported > 0


class Courier:
    """Alarm events go first, and one at a time, so that the server stores them in order.

    No more FRF bytes are under way than the link carries in a moment, so an alarm never queues long. An FRF that is
    larger than that, or than the broker's packets, goes in parts.
    """

    def __init__(self, outbox: Outbox, link: Link, topics: Topics, member: str, resend_s: float) -> None:
        self._outbox, self._link, self._topics, self._member, self._resend_s = outbox, link, topics, member, resend_s
        self._sent: dict[str, tuple[int, float]] = {}  # size and time of what went whole
        self._upload: _Upload | None = None
        self._patience = 1
        self._allowed, self._allowed_at_s = float(_WINDOW), time.monotonic()

    @property
    def problem(self) -> str | None:
        if self._patience <= 2:
            return None
        needs = ", that it is no older than this agent, whose FRFs go in parts" if self._upload else ""
        return f"the server confirms nothing; check that it runs{needs}, and the broker's ACL"

    def start_over(self) -> None:
        self._give_up_waiting()
        self._patience = 1

    def take_receipt(self, receipt: Receipt) -> None:
        upload = self._upload
        if upload and upload.whole in receipt.held and upload.hear(receipt.held[upload.whole]):
            self._patience = 1
        if not (receipt.stored or receipt.refused):
            return
        # A receipt may come after its message was given up for lost, so any that is due counts.
        due = {*self._outbox.waiting("event", 1), *self._outbox.waiting("frf", _WINDOW)}
        for each in due & receipt.refused.keys():
            _log.error("the server refused a message: %r", receipt.refused[each])
            self._outbox.remove([each], lost=True)
        if stored := due.intersection(receipt.stored):
            self._outbox.remove(stored)
            self._patience = 1

    def send(self, events_only: bool = False) -> bool:
        """Send what is due. True if more waits only for the rate limit."""
        if not (self._link.connected and len(self._outbox)):
            return False
        now_s = time.monotonic()
        self._allowed = min(self._allowed + (now_s - self._allowed_at_s) * _FRFS_PER_S, _WINDOW)
        self._allowed_at_s = now_s
        events, frfs = self._outbox.waiting("event", 1), self._outbox.sizes("frf", _WINDOW)
        self._sent = {each: sent for each, sent in self._sent.items() if each in events or each in frfs}
        if self._upload and self._upload.whole not in frfs:
            self._upload = None
        if self._is_overdue(now_s) and not self._link.unconfirmed:
            self._give_up_waiting()
            self._patience = min(2 * self._patience, _SLOWEST_RESEND)
        for each in events:
            if each not in self._sent:
                self._send_whole("event", each)
        return not events_only and self._send_frfs(frfs)

    def _is_overdue(self, now_s: float) -> bool:
        times_s = [sent_s for _, sent_s in self._sent.values()]
        if self._upload and self._upload.sent > self._upload.held:
            times_s.append(self._upload.moved_s)
        return now_s - min(times_s, default=now_s) > self._patience * self._resend_s

    def _give_up_waiting(self) -> None:
        self._sent.clear()
        if self._upload:
            self._upload.go_back()

    def _send_frfs(self, sizes: dict[str, int]) -> bool:
        budget, room = self._link.budget, self._link.room(self._topics.of("frf", self._member))
        for each, size in sizes.items():
            if each in self._sent:
                continue
            if self._allowed < 1:
                return True
            under_way = sum(sent_size for sent_size, _ in self._sent.values())
            if size > min(budget, room):
                return self._send_parts(each, size, under_way)
            if under_way >= parts.MOST_WINDOW_BYTES or under_way + size > budget:
                break
            if self._upload and self._upload.whole == each:  # its first parts have shown that the link is fast
                self._upload = None
            self._send_whole("frf", each)
        return False

    def _send_whole(self, kind: Kind, mark: str) -> None:
        payload = self._outbox.payload(mark)
        if payload and self._link.publish(self._topics.of(kind, self._member), payload):
            self._sent[mark] = (len(payload), time.monotonic())
            self._allowed -= rate_cost(payload)

    def _send_parts(self, mark: str, size: int, under_way: int) -> bool:
        if self._upload is None or self._upload.whole != mark:
            self._upload, self._outbox.spared = _Upload(mark, time.monotonic()), mark
        upload, topic = self._upload, self._topics.of("frf", self._member)
        window = min(self._link.budget, parts.MOST_WINDOW_BYTES)
        each_bytes = parts.data_bytes(window, self._link.room(topic))
        wanted = (window - under_way - (upload.sent - upload.held)) // each_bytes
        if wanted <= 0 or upload.sent >= size:
            return False
        upload.checked = upload.checked or self._outbox.payload(mark) is not None
        if upload.sent == upload.held:
            upload.moved_s = time.monotonic()
        count = min(wanted, int(self._allowed))
        stretch = self._outbox.stretch(mark, upload.sent, count * each_bytes) or b""
        for part in parts.cut("frf", mark, size, upload.sent, stretch, each_bytes):
            if not self._link.publish(topic, part):
                return False
            upload.sent = min(size, upload.sent + each_bytes)
            self._allowed -= 1
        return count < wanted
