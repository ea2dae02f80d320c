"""Delivering stored alarms to the server's sinks. Each one's place is in the database, so a restart loses none."""

import threading

import sqlalchemy as sa

from fleetform._deliver.sinks import SinkWorker
from fleetform._messages.payloads import Alarm, decode_event
from fleetform_server._store.database import Database, upsert
from fleetform_server._store.schema import alarms, deliveries


class Dispatcher:
    """`key` names the sink in the database. A new sink begins with the next alarm."""

    def __init__(self, database: Database, key: str, sink: SinkWorker) -> None:
        self._database, self._key, self.sink = database, key, sink
        with database.write() as connection:
            newest = connection.scalar(sa.select(sa.func.max(alarms.c.id))) or 0
            connection.execute(
                upsert(connection, deliveries).values(sink=key, last_alarm=newest).on_conflict_do_nothing()
            )

    def deliver(self, stop: threading.Event) -> None:
        """Everything that is due. Of several servers, one delivers at a time."""
        if self._next() is None:
            return
        with self._database.lock(f"sink-{self._key}") as ours:
            while ours and not stop.is_set() and (due := self._next()):
                if self.sink.wants(due[1]) and not self.sink.insist(due[1], stop):
                    return
                with self._database.write() as connection:
                    connection.execute(
                        deliveries.update().where(deliveries.c.sink == self._key).values(last_alarm=due[0])
                    )

    def _next(self) -> tuple[int, Alarm] | None:
        done = sa.select(deliveries.c.last_alarm).where(deliveries.c.sink == self._key).scalar_subquery()
        with self._database.read() as connection:
            row = connection.execute(
                sa.select(alarms.c.id, alarms.c.message).where(alarms.c.id > done).order_by(alarms.c.id).limit(1)
            ).first()
        return (row.id, decode_event(row.message.encode())) if row else None
