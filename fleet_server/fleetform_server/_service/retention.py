"""Pruning old spectra and baselines."""

import threading
from datetime import datetime

import sqlalchemy as sa

from fleetform._watch.learning import worth_keeping
from fleetform_server._store import history
from fleetform_server._store.database import Database
from fleetform_server._store.forms import latest_version
from fleetform_server._store.ledger import read_ledger, whole_spectra_to_keep
from fleetform_server._store.schema import baselines, frfs, spectra

_VERSIONS_WITH_BASELINES = 10  # after a rollback to an older one, the server builds them again
_BATCH = 50


def prune(database: Database, before: datetime, stop: threading.Event) -> int:
    """Delete spectra received before that time, except those that training needs. Their scores stay."""
    with database.read() as connection:
        names, newest = list(connection.scalars(sa.select(frfs.c.member).distinct())), latest_version(connection) or 0
    deleted = 0
    for name in names:
        with database.read() as connection:
            own = sa.select(frfs.c.id, frfs.c.received, frfs.c.setup).join(spectra, spectra.c.frf == frfs.c.id)
            rows = connection.execute(own.where(frfs.c.member == name).order_by(frfs.c.id)).all()
            old = {row.id for row in rows[:-1] if row.received < before}
            for setup in {row.setup for row in rows} if old else ():  # it may return to an earlier one
                kept = history.candidates(connection, name, setup)
                old.difference_update(kept.anchors, kept.others[-history.LATEST_FRFS :])
                _, ids, ledger = read_ledger(connection, name, setup)
                old.difference_update(ids[worth_keeping(ledger)].tolist())
                old.difference_update(whole_spectra_to_keep(connection, name, setup))
        doomed = sorted(old)
        for start in range(0, len(doomed), _BATCH):
            if stop.wait(0.01):  # lets intake have the database in between
                return deleted
            with database.write() as connection:
                deleted += connection.execute(
                    spectra.delete().where(spectra.c.frf.in_(doomed[start : start + _BATCH]))
                ).rowcount
    with database.write() as connection:
        connection.execute(baselines.delete().where(baselines.c.form_version <= newest - _VERSIONS_WITH_BASELINES))
    return deleted
