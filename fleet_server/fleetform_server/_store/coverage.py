"""Which of a member's stored measurements hold which lines, found without reading them all."""

import sqlalchemy as sa

from fleetform._messages.payloads import FrfMessage, line_bytes
from fleetform._signals.lines import Bands, covers, runs_around
from fleetform_server._store.history import load_message, since_commission
from fleetform_server._store.schema import frfs, spectra

_SIZE = sa.func.length(spectra.c.message)  # which both kinds of database know without reading the message


def holds(message: FrfMessage, bands: Bands) -> bool:
    """Whether it has all that its whole spectrum would have of these bands."""
    return covers(message.held, runs_around(bands, message.spacing_hz, message.whole))


class Coverage:
    """Finds the measurements that hold some bands.

    A message has either all lines or the bands of the form that scored it. So those of one set-up, form and size
    have the same lines, and only one of them is read.
    """

    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._known: dict[tuple[str, int | None, int], bool] = {}

    def ids(self, connection: sa.Connection, member: str, setup: str) -> set[int]:
        """Since the member was commissioned."""
        _, query = since_commission(connection, member, setup, frfs.c.id, frfs.c.form_version, _SIZE)
        found = set()
        for number, form_version, size in connection.execute(query).all():
            kind = (setup, form_version, size)
            if kind not in self._known and (message := load_message(connection, number)):
                self._known[kind] = holds(message, self._bands)
            if self._known.get(kind):
                found.add(number)
        return found


def whole_ids(connection: sa.Connection, member: str, setup: str) -> set[int]:
    """Of the messages since the member was commissioned that are large enough to hold the whole spectrum.

    A banded one passes for whole only if it lacks next to nothing.
    """
    _, query = since_commission(connection, member, setup, frfs.c.id, _SIZE)
    sizes: dict[int, int] = dict(connection.execute(query).all())
    sample = load_message(connection, min(sizes, key=sizes.__getitem__, default=None))
    if sample is None:
        return set()
    whole_bytes = len(sample.whole) * line_bytes(len(sample.channels), sample.input == "ambient")
    return {number for number, size in sizes.items() if size > whole_bytes}
