"""The bands of the next form, and the stored measurements that hold them."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._files.form_file import decode_form
from fleetform._form.bands import watched_bands
from fleetform._form.form import input_of
from fleetform._signals.lines import in_words
from fleetform_server._store import forms, history
from fleetform_server._store.coverage import Coverage
from fleetform_server._store.database import Database
from fleetform_server._store.schema import frfs, spectra
from fleetform_server._training.settings import Settings

Usable = dict[str, np.ndarray]  # for each member, ids of FRFs
_LEAST_COVERING = 10  # with fewer, next to none could be held out to check a form on


def with_bands(settings: Settings, database: Database, members: Sequence[str], setup: str) -> Settings:
    """Unless the config names the bands, they are the latest form's, if the members still measure those."""
    if settings.bands:
        return settings
    with database.read() as connection:
        stored = forms.get_form(connection, forms.latest_version(connection))
        kept = sa.select(frfs.c.id).join(spectra, spectra.c.frf == frfs.c.id).where(frfs.c.setup == setup)
        sample = history.load_message(connection, connection.scalar(kept.where(frfs.c.member == members[0]).limit(1)))
    if not (stored and sample):
        return settings
    form = decode_form(stored.body)
    bands, (lowest, highest) = watched_bands(form.model), (sample.whole.start - 1, sample.whole.stop)
    in_range = all(lowest <= hz / sample.spacing_hz <= highest for band in bands for hz in band)
    same_input = (input_of(form) == "ambient") == (sample.input == "ambient")
    return replace(settings, bands=bands) if in_range and same_input else settings


def usable_frfs(database: Database, members: Sequence[str], setup: str, settings: Settings) -> tuple[Usable, list[str]]:
    """Each member's FRFs that hold the bands, and a note on any others. Bands yet to be chosen need all lines."""
    coverage = Coverage(settings.bands or [(0.0, math.inf)])
    usable: Usable = {}
    healthy, covering = Counter[str](), Counter[str]()
    for member in members:
        with database.read() as connection:
            usable[member] = np.fromiter(coverage.ids(connection, member, setup), dtype=int)
            _, query = history.since_commission(connection, member, setup, frfs.c.id)
            own = connection.scalars(query.where(frfs.c.healthy)).all()
        healthy[member], covering[member] = len(own), int(np.isin(own, usable[member]).sum())
    if covering == healthy:
        return usable, []
    wanted = in_words(settings.bands) if settings.bands else "the whole spectrum"
    found = f"only {covering.total()} of the {healthy.total()} healthy measurements hold {wanted}"
    if covering.total() < _LEAST_COVERING:
        raise InputError(
            f"{found}, and {_LEAST_COVERING} are needed: the others were sent as other bands. Wait for more whole "
            "spectra, lower frf.whole_every_h on the agents, or leave out training.bands to keep the form's"
        )
    without = [member for member in members if healthy[member] and not covering[member]]
    return usable, [f"{found}, and the others were left out" + f" (all of {', '.join(without[:20])})" * bool(without)]
