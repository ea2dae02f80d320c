"""Telling two devices under one name from one device that was restarted, reflashed or restored.

Each start of an agent is a run, with a random id in its statuses. After a restart the old run is never heard again.
Twins take turns.
"""

from datetime import datetime, timedelta

import msgspec
from msgspec import Struct

from fleetform._messages.payloads import Status

_MOST_RUNS = 8
_RETURNS_OF_TWINS = 3  # two servers that share the intake may store a restart's statuses out of order, once or twice
_FORGOTTEN_AFTER = timedelta(days=1)  # so that such slips do not add up over the years


class Run(Struct):
    id: str  # empty for an agent of the first release
    first_heard: datetime
    last_heard: datetime
    in_alarm: bool
    returns: int = 0  # how often it was heard again after another run


class Runs:
    """A member's last few runs, with the one heard last at the end."""

    def __init__(self, stored: str | None) -> None:
        self.all = msgspec.json.decode(stored or "[]", type=list[Run])

    def encode(self) -> str:
        return msgspec.json.encode(self.all).decode()

    def hear(self, status: Status, now: datetime) -> None:
        if self.all and self.all[-1].id == status.run:
            run = self.all.pop()
        elif earlier := [each for each in self.all if each.id == status.run]:
            self.all.remove(run := earlier[0])
            run.returns += bool(run.id)  # runs with no id may be many, as when an upgrade is undone
        else:
            run = Run(status.run, now, now, in_alarm=False)
        run.last_heard, run.in_alarm = now, status.state == "alarm"
        self.all = [*self.all[1 - _MOST_RUNS :], run]

    def overlap_began(self, now: datetime) -> datetime | None:
        """When the second device appeared, or None if the runs may all be of one."""
        recent = self.recent(now)
        if len(recent) < 2 or sum(each.returns for each in recent) < _RETURNS_OF_TWINS:
            return None
        oldest_to_return = min(each.first_heard for each in recent if each.returns)
        beside_it = sorted(each.first_heard for each in recent if each.returns or each.last_heard >= oldest_to_return)
        return beside_it[min(1, len(beside_it) - 1)]

    def recent(self, now: datetime) -> list[Run]:
        return self.heard_since(now - _FORGOTTEN_AFTER)

    def heard_since(self, time: datetime) -> list[Run]:
        return [each for each in self.all if each.last_heard >= time]

    def keep_only_last(self) -> None:
        self.all = self.all[-1:]
        self.all[0].returns = 0
