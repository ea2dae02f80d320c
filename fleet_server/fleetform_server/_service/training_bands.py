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
from fleetform._form.form import Form, input_of
from fleetform._form.score import ModeChange, Score
from fleetform._messages.payloads import FrfMessage
from fleetform._signals.lines import Bands, in_words
from fleetform_server._service.config import ServerConfig
from fleetform_server._store import forms, history
from fleetform_server._store.coverage import Coverage
from fleetform_server._store.database import Database
from fleetform_server._store.schema import frfs, spectra
from fleetform_server._training.settings import Settings

# For each member, ids of FRFs. The whole fleet's are held at once, and sets would take ten times the memory.
Usable = dict[str, np.ndarray]
_ALL_LINES = ((0.0, math.inf),)
_LEAST_COVERING = 10  # with fewer, next to none could be held out to check a form on
_LEAST_ROOM = 2.0  # half-widths of a peak; a band that is chosen unasked leaves twice as many
_SPACING_TOLERANCE = 0.01  # a form may come from tables, which round their frequencies
_MOST_NAMED = 20


def with_bands(config: ServerConfig, database: Database, members: Sequence[str], setup: str) -> Settings:
    """Unless the config names the bands, they are the latest form's, if the members still measure its lines.

    They are chosen afresh only in a fleet that is retrained by command, and whose agents all send whole spectra.
    """
    settings = config.training
    if settings.bands or not (config.retrain_days or _some_are_banded(database, members, setup)):
        return settings
    with database.read() as connection:
        stored = forms.get_form(connection, forms.latest_version(connection))
        kept = sa.select(frfs.c.id).join(spectra, spectra.c.frf == frfs.c.id).where(frfs.c.setup == setup)
        sample = history.load_message(connection, connection.scalar(kept.order_by(frfs.c.id.desc()).limit(1)))
    if not (stored and sample):
        return settings
    form = decode_form(stored.body)
    return replace(settings, bands=watched_bands(form.model)) if _is_measured_alike(form, sample) else settings


def _some_are_banded(database: Database, members: Sequence[str], setup: str) -> bool:
    whole = Coverage(_ALL_LINES)
    for member in members:
        with database.read() as connection:
            _, query = history.since_commission(connection, member, setup, frfs.c.id)
            if set(connection.scalars(query)) - whole.ids(connection, member, setup):
                return True
    return False


def _is_measured_alike(form: Form, sample: FrfMessage) -> bool:
    """Whether the sample is of the form's kind of input, with lines as close, over a range that holds its bands."""
    lowest_hz, highest_hz = (line * sample.spacing_hz for line in (sample.whole.start - 1, sample.whole.stop))
    return (input_of(form) == "ambient") == (sample.input == "ambient") and all(
        lowest_hz <= lines[0]
        and lines[-1] <= highest_hz
        and math.isclose(np.diff(lines).mean(), sample.spacing_hz, rel_tol=_SPACING_TOLERANCE)
        for lines in form.model.grid.bands
    )


def notes_on_edges(bands: Bands, scores: Sequence[tuple[str, Score]]) -> list[str]:
    """A note on each band whose edge a mode has come close to, in most of some member's scores."""
    totals, notes = Counter(member for member, _ in scores), []
    for band in bands:
        close = Counter(member for member, score in scores if any(_is_at_edge(mode, band) for mode in score.modes))
        if members := sorted(member for member, count in close.items() if count > totals[member] / 2):
            notes.append(
                f"a mode of {', '.join(members[:_MOST_NAMED])} lies at the edge of the band {in_words([band])}; "
                "name a wider one in training.bands"
            )
    return notes


def _is_at_edge(mode: ModeChange, band: tuple[float, float]) -> bool:
    half_width_hz = mode.natural_frequency_hz * (mode.damping_ratio or 0)
    return any(abs(mode.natural_frequency_hz - edge_hz) < _LEAST_ROOM * half_width_hz for edge_hz in band)


def usable_frfs(database: Database, members: Sequence[str], setup: str, settings: Settings) -> tuple[Usable, list[str]]:
    """Each member's FRFs that hold the bands, and a note on any others. Bands yet to be chosen need all lines."""
    coverage = Coverage(settings.bands or _ALL_LINES)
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
    all_of = f" (all of {', '.join(without[:_MOST_NAMED])})" if without else ""
    return usable, [f"{found}, and the others were left out{all_of}"]
