"""What an operator can do. Commands and the dashboard both come through here, so each action is recorded."""

from dataclasses import dataclass

import sqlalchemy as sa

from fleetform._errors import InputError, WorkError
from fleetform._messages.payloads import now
from fleetform_server._service import retrain as retraining
from fleetform_server._service.config import ServerConfig
from fleetform_server._store import attempts, baselines, forms, schema
from fleetform_server._store.baselines import StoredBaseline
from fleetform_server._store.database import Database
from fleetform_server._store.members import list_members
from fleetform_server._training.settings import Progress

MAX_NOTE = 2000


@dataclass(frozen=True)
class Order:
    """Who asks, and why."""

    actor: str
    note: str = ""

    def __post_init__(self) -> None:
        if len(self.note) > MAX_NOTE or any(each == "\0" or "\ud800" <= each <= "\udfff" for each in self.note):
            raise InputError(f"a note is plain text of at most {MAX_NOTE} characters; shorten or retype it")

    def record(self, connection: sa.Connection, action: str, outcome: str, member: str | None = None) -> str:
        row = {
            "time": now(),
            "action": action,
            "member": member,
            "actor": self.actor,
            "note": self.note,
            "outcome": outcome,
        }
        connection.execute(schema.actions.insert().values(row))
        return outcome


def retrain(config: ServerConfig, database: Database, order: Order, progress: Progress) -> retraining.Retrained:
    try:
        with attempts.operators_turn(database):
            result = retraining.retrain(config, database, progress)
            with database.write() as connection:  # within the turn, so that the schedule sees no failure to retry
                order.record(connection, "retrain", outcome_of_retrain(result))
    except (InputError, WorkError) as error:
        with database.write() as connection:
            order.record(connection, "retrain", f"{attempts.FAILED}{error}")
        raise
    return result


def outcome_of_retrain(result: retraining.Retrained) -> str:
    return "; ".join([f"made form {result.version}", *result.notes])


def commission(database: Database, member: str, order: Order) -> str:
    with database.write() as connection:
        version = forms.latest_version(connection) or 0
        standing = baselines.standings(connection, version, [member]).get(member)
        if standing is None:
            raise _unknown(member)
        baselines.set_commission(connection, member, standing.commission + 1)
        baselines.put(connection, [StoredBaseline(version, member, standing.commission + 1, 0, b"")])
        return order.record(
            connection, "commission", f"{member} is commissioned again; its next measurements make its baseline", member
        )


def rollback(database: Database, version: int | None, order: Order) -> str:
    """Agents refuse an old version as a replay, so the form comes back under a new one. By default, the one before."""
    with database.read() as connection:  # before any wait, in which the schedule may add a form
        wanted = forms.previous_version(connection) if version is None else min(version, 2**31 - 1)
    with attempts.operators_turn(database), database.lock("forms") as ours:
        if not ours:
            raise WorkError("a retrain is running on this database; wait for it to finish")
        with database.write() as connection:
            earlier = forms.get_form(connection, wanted)
            if earlier is None:
                known = ", ".join(map(str, forms.versions(connection)[-20:])) or "none"
                raise InputError(
                    f"there is no {'earlier form' if version is None else f'form {version}'}; the stored "
                    f"versions are: {known}"
                )
            new = forms.add_form(
                connection, earlier.body, earlier.validation, now(), earlier.copy_of or earlier.version
            )
            baselines.put(
                connection,
                (each._replace(form_version=new) for each in baselines.of_version(connection, earlier.version)),
            )
            return order.record(connection, "rollback", f"form {earlier.version} is back, as form {new}")


def acknowledge(database: Database, member: str, order: Order) -> str:
    """It says that someone has seen the alarm. The alarm stands until the evidence or a commission clears it."""
    with database.write() as connection:
        if not (found := list_members(connection, now(), member)):
            raise _unknown(member)
        if not found[0].alarm:
            raise InputError(f"{member!r} has no alarm to acknowledge; `fleetform server status` shows who has")
        standing = sa.select(schema.members.c.last_alarm).where(schema.members.c.name == member).scalar_subquery()
        connection.execute(
            schema.alarms.update().where(schema.alarms.c.id == standing).values(acknowledged=now(), note=order.note)
        )
        return order.record(connection, "acknowledge", f"the alarm of {member} is acknowledged", member)


def retire(database: Database, member: str, order: Order) -> str:
    """A member in alarm is not retired, so that this cannot hide one that is still in service."""
    with database.write() as connection:
        if any(each.alarm and each.online for each in list_members(connection, now(), member)):
            raise InputError(f"{member} is online and in alarm; stop its agent first")
        if not connection.execute(schema.members.delete().where(schema.members.c.name == member)).rowcount:
            raise _unknown(member)
        return order.record(
            connection, "retire", f"{member} is retired: its records stay, and it returns if it reports again", member
        )


def _unknown(member: str) -> InputError:
    return InputError(f"no member {member!r} has reported; `fleetform server status` lists those that have")
