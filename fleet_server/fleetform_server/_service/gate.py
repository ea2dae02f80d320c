"""Between the link and the store: limiting each member's rate, and gathering messages into batches."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fleetform._messages.complaints import Complaints
from fleetform._messages.inbox import Inbox
from fleetform._messages.payloads import MESSAGES_PER_S, rate_cost
from fleetform._messages.session import Message
from fleetform._messages.topics import split_topic

BURST = 400
_INBOX_BYTES = 2**25
_LINGER_S, _MOST_LINGERS = 0.04, 3
_LARGE_BYTES = 2**19  # an agent that has sent this much waits for its receipt
_FLOOD = 100  # messages in one linger
_log = logging.getLogger(__name__)


class RateLimit:
    """A token bucket for each member. What it turns away gets no receipt, so an agent sends it again later."""

    def __init__(self) -> None:
        self.refused = 0
        self._buckets: dict[str, tuple[float, float]] = {}
        self._complaints = Complaints(_log)

    def admit(self, message: Message) -> bool:
        (kind, member), now_s = split_topic(message.topic), time.monotonic()
        if len(self._buckets) > 200_000:
            self._buckets.clear()
        key = f"{member[:80]}/{kind == 'frf'}"  # FRFs cannot crowd out their own member's alarms
        tokens, then_s = self._buckets.get(key, (BURST, now_s))
        tokens = min(BURST, tokens + (now_s - then_s) * MESSAGES_PER_S)
        admitted = tokens >= 1
        self._buckets[key] = (tokens - admitted * rate_cost(message.payload), now_s)
        if not admitted:
            self.refused += 1
            self._complaints.add(f"{message.topic}: refused, over the limit of {MESSAGES_PER_S} messages a second")
        return admitted


class Gate:
    """The link's thread calls `admit` and fills `inbox`; the intake's thread takes each `batch`."""

    def __init__(self) -> None:
        self.inbox, self.rate_limit = Inbox(_INBOX_BYTES), RateLimit()
        self._open = threading.Event()
        self._open.set()

    def admit(self, message: Message) -> bool:
        if not self._open.is_set() and not self._open.wait(1):  # any longer, and the broker would miss the link
            self._open.set()
        return self.rate_limit.admit(message)

    @contextmanager
    def batch(self, timeout_s: float) -> Iterator[list[object]]:
        """What has come, and what follows within a moment, so that one transaction serves many messages.

        The link waits while the batch is in use: two threads that vie for the interpreter lock are slower than one.
        """
        events = self.inbox.take(timeout_s)
        if len(events) >= _FLOOD or 0 < sum(len(e.payload) for e in events if isinstance(e, Message)) < _LARGE_BYTES:
            for _ in range(_MOST_LINGERS):
                time.sleep(_LINGER_S)
                events += (more := self.inbox.take(0))
                if len(more) < _FLOOD:
                    break
        self._open.clear()
        try:
            yield events
        finally:
            self._open.set()
