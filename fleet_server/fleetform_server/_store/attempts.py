"""Attempts at training, as the record of actions has them, and whose turn it is to train.

A scheduled attempt is recorded before it begins, so that one which takes the whole machine down is remembered too.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

import sqlalchemy as sa

from fleetform._errors import WorkError
from fleetform_server._store.database import Database
from fleetform_server._store.schema import actions

SCHEDULE = "the schedule"  # the actor
TURN = "training"  # the lock, which a server holds for as long as its attempt is open
OPEN, STOPPED, FAILED = "in progress", "stopped with the server", "failed: "  # outcomes; the last has a cause after it
_LOOKED_BACK = 32
_ASK_EVERY_S = 0.25
_BRIEF_HOLD_TRIES = 4  # a server that is only looking holds the lock for a moment, with no attempt open
_log = logging.getLogger(__name__)


class Attempt(NamedTuple):
    id: int
    time: datetime
    actor: str
    outcome: str


def unsuccessful(connection: sa.Connection) -> list[Attempt]:
    """The attempts since the last form or rollback that failed or are still open, newest first."""
    query = sa.select(actions.c.id, actions.c.time, actions.c.actor, actions.c.outcome).where(
        actions.c.action.in_(("retrain", "rollback")), actions.c.outcome != STOPPED
    )
    latest = [Attempt(*row) for row in connection.execute(query.order_by(actions.c.id.desc()).limit(_LOOKED_BACK))]
    return list(takewhile(lambda each: each.outcome == OPEN or each.outcome.startswith(FAILED), latest))


def begin(connection: sa.Connection, now: datetime) -> int:
    row = {"time": now, "action": "retrain", "actor": SCHEDULE, "note": "", "outcome": OPEN}
    return int(connection.execute(actions.insert().values(row).returning(actions.c.id)).scalar_one())


def finish(connection: sa.Connection, number: int, outcome: str, now: datetime) -> None:
    connection.execute(actions.update().where(actions.c.id == number).values(outcome=outcome, time=now))


def outcome_of(connection: sa.Connection, number: int) -> str:
    return str(connection.scalar(sa.select(actions.c.outcome).where(actions.c.id == number)))


def close_abandoned(connection: sa.Connection, outcome: str) -> int:
    """For whoever holds the turn: any attempt that is still open has lost its server. Returns how many were."""
    abandoned = (actions.c.actor == SCHEDULE) & (actions.c.outcome == OPEN)
    return connection.execute(actions.update().where(abandoned).values(outcome=outcome)).rowcount


@contextmanager
def operators_turn(database: Database) -> Iterator[None]:
    """An operator can't know when the schedule trains, so a command waits for that. It waits for no other command."""
    tries, told = 0, False
    while tries < _BRIEF_HOLD_TRIES:
        with database.lock(TURN) as ours:
            if ours:
                yield
                return
        with database.read() as connection:
            scheduled = any(each.outcome == OPEN for each in unsuccessful(connection))
        if scheduled and not told:
            _log.info("waiting for the server's scheduled training to finish")
        tries, told = 0 if scheduled else tries + 1, told or scheduled
        time.sleep(_ASK_EVERY_S)
    raise WorkError("another retrain is running on this database; wait for it to finish")
