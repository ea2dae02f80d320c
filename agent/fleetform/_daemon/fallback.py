"""When to take the broker's retained form and baseline, because no server answers."""

import math
import time

from fleetform._daemon.config import AgentConfig
from fleetform._messages.inbox import Inbox
from fleetform._messages.retained import RetainedFetch
from fleetform._messages.topics import Topics
from fleetform._units import HOUR_S

_REST = 20  # times as long as retained messages have kept the link busy, before they may do so again
_FIRST_RETRY_S, _LONGEST_REST_S = 1.0, HOUR_S


class Fallback:
    """A rest follows each attempt, so that those that break off never take more than a small share of the link."""

    def __init__(self, config: AgentConfig, inbox: Inbox) -> None:
        topics = Topics(config.fleet)
        self.topics = [topics.of("baseline", config.member), topics.form]
        self._broker, self._inbox = config.broker, inbox
        self._client_id = config.broker.private_id(f"{config.fleet}:{config.member}:form")
        self._fetch: RetainedFetch | None = None
        self._start_s = self._stop_s = math.inf
        self._rested_s = -math.inf
        self._retry_s = _FIRST_RETRY_S  # the least rest, which grows while the broker turns the attempts away

    def need(self, after_s: float) -> None:
        self._start_s, self._stop_s = time.monotonic() + after_s, math.inf

    def stop(self, after_s: float = 0.0) -> None:
        self._start_s, self._stop_s = math.inf, min(self._stop_s, time.monotonic() + after_s)
        self._retry_s = _FIRST_RETRY_S
        self.turn()

    def turn(self) -> None:
        now_s = time.monotonic()
        if self._fetch is None:
            if now_s >= max(self._start_s, self._rested_s):
                self._fetch = RetainedFetch(self._broker, self._client_id, self.topics, self._inbox)
        elif not self._fetch.running:
            self._rest_after(self._fetch)
        elif now_s >= self._stop_s:
            self._fetch.stop()

    def _rest_after(self, fetch: RetainedFetch) -> None:
        rest_s = min(max(_REST * fetch.busy_s, self._retry_s), _LONGEST_REST_S)
        self._fetch, self._rested_s = None, time.monotonic() + rest_s
        self._retry_s = _FIRST_RETRY_S if fetch.subscribed else min(2 * self._retry_s, _LONGEST_REST_S)
        if fetch.complete and self._start_s <= fetch.started_s:
            self._start_s = math.inf
