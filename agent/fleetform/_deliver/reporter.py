"""Deciding when the agent's status is published."""

import time

import msgspec
from msgspec.structs import replace

from fleetform._messages.link import Link
from fleetform._messages.payloads import Status, now


class Reporter:
    """At once if the status has changed in substance, within a second if a count has, and else as a heartbeat."""

    def __init__(self, link: Link, topic: str, heartbeat_s: float) -> None:
        self._link, self._topic, self._heartbeat_s = link, topic, heartbeat_s
        self._last: Status | None = None
        self._last_s = 0.0

    def start_over(self) -> None:
        self._last = None

    def report(self, status: Status) -> None:
        urgent = self._last is None or _substance(status) != _substance(self._last)
        due = urgent or time.monotonic() - self._last_s > (self._heartbeat_s if status == self._last else 1.0)
        if due and self._link.publish(self._topic, msgspec.json.encode(replace(status, time=now())), retain=True):
            self._last, self._last_s = status, time.monotonic()


def _substance(status: Status) -> tuple[object, ...]:
    return status.online, status.state, status.form_version, status.sensor.healthy
