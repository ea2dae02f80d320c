"""When the server trains by itself, and what it is waiting for. It all follows from the database and the clock."""

from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa
from msgspec import Struct

from fleetform._messages.payloads import now
from fleetform_server._service.config import ServerConfig
from fleetform_server._store import attempts, forms
from fleetform_server._store.attempts import Attempt
from fleetform_server._store.database import Database
from fleetform_server._store.schema import frfs, members

ABANDONED = "the server ended while it was training; if that happens again, give the machine more memory"
_ROLLBACK_HOLD = timedelta(days=7)  # sooner, much the same data would bring back much the same form
_FIRST_RETRY = timedelta(minutes=15)  # it doubles with each failure, up to the schedule's period
_PATIENCE = 3  # once a member has this many times what is needed, the first form waits for no straggler
_LEADERS_TRIED = 20


class TrainingNote(Struct, frozen=True):
    """`text` is for people. `trouble` says that the last training failed, or that its form was refused."""

    text: str
    trouble: bool = False


class Plan(NamedTuple):
    due: bool
    text: str


def training_note(config: ServerConfig, database: Database) -> TrainingNote | None:
    """None if there is a form, no schedule and no failure. It needs no running server."""
    with database.read() as connection:
        has_form, tried = forms.latest_version(connection) is not None, attempts.unsuccessful(connection)
    if tried and tried[0].outcome == attempts.OPEN and _is_training(database):
        training = f"A form has been in training since {_when(tried[0].time)}."
        return TrainingNote(f"{training} {_failure(tried[1])}", True) if tried[1:] else TrainingNote(training)
    with database.read() as connection:
        plan = plan_training(config, connection, now())
    too_early = plan and not has_form and not plan.due and not _scheduled(tried)  # for a command's failure to mean much
    if tried and not too_early:
        return TrainingNote(" ".join([_failure(tried[0]), *([plan.text] if plan else [])]), True)
    if plan:
        return TrainingNote(plan.text)
    if has_form:
        return None
    return TrainingNote(
        f"Retrain once each member has sent some {config.first_form_frfs} healthy measurements. With retrain_days in "
        "its config, the server does that by itself."
    )


def plan_training(config: ServerConfig, connection: sa.Connection, present: datetime) -> Plan | None:
    """None without a schedule. A form made by a command counts as one made by the schedule."""
    if config.retrain_days is None:
        return None
    period, newest = timedelta(days=config.retrain_days), forms.newest_stamp(connection)
    if failures := _scheduled(attempts.unsuccessful(connection)):
        pause = min(_FIRST_RETRY * 2 ** (len(failures) - 1), max(period, _FIRST_RETRY))
        if _is_within(pause, failures[0].time, present):
            return Plan(False, f"The next try is at {_when(failures[0].time + pause)}.")
        return Plan(True, "The next try is due, and the running server starts it.")
    if newest is None:
        return _plan_first_form(connection, config.first_form_frfs)
    if newest.copy_of is not None and _is_within(hold := max(period, _ROLLBACK_HOLD), newest.created, present):
        until = _when(newest.created + hold)
        return Plan(False, f"After the rollback, training rests until {until}, or until `fleetform server retrain`.")
    if _is_within(period, newest.created, present):
        return Plan(False, f"The next training is at {_when(newest.created + period)}.")
    if _last_healthy_arrival(connection, newest.created) <= newest.created <= present:
        return Plan(False, f"Training is waiting for a healthy measurement that is newer than form {newest.version}.")
    return Plan(True, "Training is due, and the running server starts it.")


def _plan_first_form(connection: sa.Connection, needed: int) -> Plan:
    """Members are tried in the order of all that they have sent, so that a large fleet's are seldom all counted."""
    listed, plenty = sa.select(members.c.name, members.c.commission), _PATIENCE * needed
    due = Plan(True, "There are enough measurements for the first form, and the running server trains it.")
    waiting = f"The first form is waiting for {needed} healthy measurements of each member"
    leaders = listed.where(members.c.frf_count >= plenty).order_by(members.c.frf_count.desc()).limit(_LEADERS_TRIED)
    if any(_healthy_count(connection, *each, plenty) == plenty for each in connection.execute(leaders).all()):
        return due
    fewest = listed.order_by(members.c.frf_count, members.c.name).limit(1)
    last_needed = _healthy(members.c.name, members.c.commission).offset(needed - 1).limit(1).scalar_subquery()
    for lacking in (members.c.frf_count < needed, last_needed.is_(None)):
        if straggler := connection.execute(fewest.where(lacking)).first():
            count = _healthy_count(connection, *straggler, needed)
            return Plan(False, f"{waiting}, or {plenty} of any one; {straggler.name} has {count}.")
    if connection.execute(fewest).first():
        return due
    return Plan(False, f"{waiting}; none has reported yet. The broker, the server and an agent must all be running.")


def _healthy(member: str | sa.Column[str], commission: int | sa.Column[int]) -> sa.Select[int]:
    return sa.select(frfs.c.id).where(frfs.c.member == member, frfs.c.commission >= commission, frfs.c.healthy)


def _healthy_count(connection: sa.Connection, member: str, commission: int, most: int) -> int:
    own = _healthy(member, commission).limit(most).subquery()
    return connection.scalar(sa.select(sa.func.count()).select_from(own)) or 0


def _last_healthy_arrival(connection: sa.Connection, default: datetime) -> datetime:
    latest = sa.select(frfs.c.received).where(frfs.c.healthy).order_by(frfs.c.id.desc()).limit(1)
    return connection.scalar(latest) or default


def _is_within(span: timedelta, since: datetime, present: datetime) -> bool:
    """In either direction, so that a time from a clock that was years ahead does not stop training for years."""
    return abs(present - since) < span


def _scheduled(tried: list[Attempt]) -> list[Attempt]:
    return [each for each in tried if each.actor == attempts.SCHEDULE]


def _is_training(database: Database) -> bool:
    with database.lock(attempts.TURN) as free:
        return not free


def _failure(attempt: Attempt) -> str:
    cause = ABANDONED if attempt.outcome == attempts.OPEN else attempt.outcome.removeprefix(attempts.FAILED)
    return f"Training failed at {_when(attempt.time)}: {cause.rstrip('.')}."


def _when(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"
