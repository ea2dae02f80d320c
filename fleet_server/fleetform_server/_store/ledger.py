"""A member's stored FRFs as the rules of learning see them."""

from collections.abc import Collection
from typing import NamedTuple

import msgspec
import numpy as np
import sqlalchemy as sa

from fleetform._signals.conditions import TEMPERATURE
from fleetform._watch.learning import Ledger, Standing, doubting_its_end, steps_between, worth_keeping
from fleetform_server._store.coverage import whole_ids
from fleetform_server._store.history import load_message, since_commission
from fleetform_server._store.schema import frfs


class StoredLedger(NamedTuple):
    commission: int
    ids: np.ndarray  # of the FRF in each row
    ledger: Ledger

    def among(self, usable: Collection[int]) -> Ledger:
        """The ledger, with nothing to learn from the FRFs whose ids are not `usable`."""
        standing = np.where(np.isin(self.ids, list(usable)), self.ledger.standing, Standing.UNFIT)
        return self.ledger._replace(standing=standing)


def read_ledger(connection: sa.Connection, member: str, setup: str) -> StoredLedger:
    """The FRFs whose spectra are kept, in order of arrival."""
    columns = (
        "id",
        "sequence",
        "time",
        "temperature_c",
        "conditions",
        "standing",
        "healthy",
        "form_version",
        "surprise",
    )
    commission, query = since_commission(connection, member, setup, *(frfs.c[name] for name in columns))
    rows = connection.execute(query).all()
    time_s, sequence = np.array([row.time.timestamp() for row in rows]), np.array([row.sequence for row in rows])
    latest = load_message(connection, rows[-1].id) if rows else None
    measuring_s = np.diff(sequence, prepend=sequence[:1] - 1).clip(min=1) * (latest.duration_s if latest else 0.0)
    age_s = steps_between(np.diff(time_s, prepend=time_s[:1]), measuring_s).cumsum()
    named = [msgspec.json.decode(row.conditions or "{}") | {TEMPERATURE: row.temperature_c} for row in rows]
    names = dict.fromkeys(name for each in named for name in each)
    conditions = {name: np.array([each.get(name) for each in named], dtype=float) for name in names}
    standing = np.array([_standing(row.standing, row.healthy, row.form_version) for row in rows], dtype=int)
    ids = np.array([row.id for row in rows], dtype=int)
    surprises = np.array([row.surprise for row in rows], dtype=float)
    return StoredLedger(commission, ids, doubting_its_end(Ledger(time_s, age_s, standing, conditions), surprises))


def whole_spectra_to_keep(connection: sa.Connection, member: str, setup: str) -> list[int]:
    """The ids of those that a form with other bands would learn from. Few of the rows worth keeping are whole."""
    stored = read_ledger(connection, member, setup)
    kept: list[int] = stored.ids[worth_keeping(stored.among(whole_ids(connection, member, setup)))].tolist()
    return kept


def _standing(stored: int | None, healthy: bool, form_version: int | None) -> int:
    """An agent of the first release says only whether an FRF is healthy."""
    if stored is not None:
        return stored
    if not healthy:
        return Standing.SUSPECT
    return Standing.QUIET if form_version else Standing.TAKEN_ON_TRUST
