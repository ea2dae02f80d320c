"""What an operator can do. Commands and the dashboard both come through here, so each action is recorded."""

from dataclasses import dataclass

import sqlalchemy as sa

from fleetform._errors import InputError, WorkError
from fleetform._messages.payloads import now
from fleetform_server._service import retrain as retraining
from fleetform_server._service.config import ServerConfig
from fleetform_server._store import baselines, forms, schema
from fleetform_server._store.baselines import StoredBaseline
from fleetform_server._store.database import Database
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
        result = retraining.retrain(config, database, progress)
    except (InputError, WorkError) as error:
        with database.write() as connection:
            order.record(connection, "retrain", f"failed: {error}")
        raise
    with database.write() as connection:
        order.record(connection, "retrain", "; ".join([f"made form {result.version}", *result.notes]))
    return result


def commission(database: Database, member: str, order: Order) -> str:
    with database.write() as connection:
        version = forms.latest_version(connection) or 0
        standing = baselines.standings(connection, version, [member]).get(member)
        if standing is None:
            raise InputError(f"no member {member!r} has reported; `fleetform server status` lists those that have")
        baselines.set_commission(connection, member, standing.commission + 1)
        baselines.put(connection, [StoredBaseline(version, member, standing.commission + 1, 0, b"")])
        return order.record(
            connection, "commission", f"{member} is commissioned again; its next FRFs make its baseline", member
        )
