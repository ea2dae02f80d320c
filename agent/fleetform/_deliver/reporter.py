"""Deciding when the agent's status is published."""

import time

import msgspec
from msgspec.structs import replace

from fleetform._messages.link import Link
from fleetform._messages.payloads import MAX_JSON_BYTES, Status, Want, now


class Reporter:
    """At once if the status has changed in substance, within a second if a count has, and else as a heartbeat."""

    def __init__(self, link: Link, topic: str, heartbeat_s: float) -> None:
        self._link, self._topic, self._heartbeat_s = link, topic, heartbeat_s
        self._last: Status | None = None
        self._last_s = 0.0

    def start_over(self) -> None:
        self._last = None

    def report(self, status: Status, wants: tuple[Want, ...] = ()) -> None:
        """`wants` go in this one status alone, since the server answers each time that it sees them."""
        urgent = bool(wants) or self._last is None or _substance(status) != _substance(self._last)
        due = urgent or time.monotonic() - self._last_s > (self._heartbeat_s if status == self._last else 1.0)
        if not due:
            return
        room = min(self._link.room(self._topic), MAX_JSON_BYTES)
        if self._link.publish(self._topic, _within(room, replace(status, time=now(), wants=wants)), retain=True):
            self._last, self._last_s = status, time.monotonic()


def _within(room: int, status: Status) -> bytes:
    """The status, without its last faults and problems if it is too long with them."""
    while len(payload := msgspec.json.encode(status)) > room:
        sensor = status.sensor
        if sensor.counters:
            status = replace(status, sensor=replace(sensor, counters={}))
        elif len(sensor.faults) > len(status.problems):
            status = replace(status, sensor=replace(sensor, faults=sensor.faults[:-1]))
        elif status.problems:
            status = replace(status, problems=status.problems[:-1])
        else:
            break
    return payload


def _substance(status: Status) -> tuple[object, ...]:
    return status.online, status.state, status.form_version, status.sensor.healthy
