"""Reading stored FRFs back, and choosing the ones to learn from."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple, overload

import sqlalchemy as sa

from fleetform._errors import WorkError
from fleetform._messages.payloads import FrfMessage, decode_frf
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform_server._store.database import Database
from fleetform_server._store.schema import frfs, members, spectra

FIRST_FRFS = 40
LATEST_FRFS = 10  # of each member, on which a new form is checked
_STEP_C, _PER_STEP = 2.0, 4
_BATCH = 16


def load_message(connection: sa.Connection, number: int | None) -> FrfMessage | None:
    payload = connection.scalar(sa.select(spectra.c.message).where(spectra.c.frf == number))
    return decode_frf(payload) if payload else None


def latest_message(connection: sa.Connection, member: str) -> FrfMessage | None:
    """The latest that has lines. A later one may have brought only its score."""
    own = sa.select(frfs.c.id).join(spectra, spectra.c.frf == frfs.c.id).where(frfs.c.member == member)
    return load_message(connection, connection.scalar(own.order_by(frfs.c.id.desc()).limit(1)))


class StoredFrfs(Sequence[Frf | Spectrum]):
    """FRFs that are read from the database as they are needed, so that a large fleet's fit in memory."""

    def __init__(self, database: Database, numbers: Sequence[int]) -> None:
        self._database, self._numbers = database, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Frf | Spectrum: ...
    @overload
    def __getitem__(self, index: slice) -> "StoredFrfs": ...
    def __getitem__(self, index: int | slice) -> "Frf | Spectrum | StoredFrfs":
        if isinstance(index, slice):
            return StoredFrfs(self._database, self._numbers[index])
        return next(iter(StoredFrfs(self._database, [self._numbers[index]])))

    def __iter__(self) -> Iterator[Frf | Spectrum]:
        return (message.frf() for message in self.messages())

    def messages(self) -> Iterator[FrfMessage]:
        for start in range(0, len(self), _BATCH):
            numbers = self._numbers[start : start + _BATCH]
            with self._database.read() as connection:
                payloads: dict[int, bytes] = dict(
                    connection.execute(sa.select(spectra).where(spectra.c.frf.in_(numbers))).all()
                )
            if len(payloads) < len(set(numbers)):
                raise WorkError("stored FRFs were pruned while they were being read; run the command again")
            yield from (decode_frf(payloads[number]) for number in numbers)


class Candidates(NamedTuple):
    """One member's healthy FRFs since it was last commissioned, by id, in order of arrival."""

    commission: int
    anchors: list[int]
    others: list[int]


def current_setups(connection: sa.Connection, member: str | None = None) -> dict[str, str]:
    """The set-up of each member's latest healthy FRF."""
    latest = (
        sa.select(frfs.c.setup)
        .where(frfs.c.member == members.c.name, frfs.c.healthy)
        .order_by(frfs.c.id.desc())
        .limit(1)
    )
    query = sa.select(members.c.name, latest.scalar_subquery()).order_by(members.c.name)
    rows = connection.execute(query if member is None else query.where(members.c.name == member))
    return {name: setup for name, setup in rows if setup}


def since_commission(
    connection: sa.Connection, member: str, setup: str, *columns: sa.ColumnElement[Any]
) -> tuple[int, sa.Select[*tuple[Any, ...]]]:
    """The member's commission, and a query for its FRFs of that set-up since then whose spectra are kept."""
    commission = connection.scalar(sa.select(members.c.commission).where(members.c.name == member)) or 0
    own = (frfs.c.member == member) & (frfs.c.commission >= commission) & (frfs.c.setup == setup)
    return commission, sa.select(*columns).join(spectra, spectra.c.frf == frfs.c.id).where(own).order_by(frfs.c.id)


def candidates(connection: sa.Connection, member: str, setup: str, among: Container[int] | None = None) -> Candidates:
    """The anchors are the member's first FRFs, and its first few at each temperature.

    They make a newcomer's first baseline, and they are all that the paper's methods learn from. With `among`,
    only the FRFs with those ids count.
    """
    commission, query = since_commission(connection, member, setup, frfs.c.id, frfs.c.temperature_c)
    found, seen = Candidates(commission, [], []), Counter[float]()
    for number, temperature_c in connection.execute(query.where(frfs.c.healthy)):
        if among is not None and number not in among:
            continue
        is_anchor = len(found.anchors) < FIRST_FRFS
        if temperature_c is not None:
            seen[temperature_c // _STEP_C] += 1
            is_anchor |= seen[temperature_c // _STEP_C] <= _PER_STEP
        (found.anchors if is_anchor else found.others).append(number)
    return found
