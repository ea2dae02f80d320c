"""Writing the whole stored history as a mode table. Scores outlive their spectra, and hold the modes."""

from pathlib import Path

import msgspec
import numpy as np
import sqlalchemy as sa

from fleetform._errors import InputError
from fleetform._files.form_file import decode_form
from fleetform._files.mode_table import write_mode_table
from fleetform._form.bands import watched_bands
from fleetform._form.fleet import FleetModel
from fleetform._form.form import Form
from fleetform._form.paper import PaperModel
from fleetform._form.score import ModeChange, Score, expected_hz
from fleetform._modes.table import ModeTable
from fleetform._signals.conditions import TEMPERATURE
from fleetform._watch.learning import Standing
from fleetform_server._store import forms
from fleetform_server._store.coverage import holds
from fleetform_server._store.database import Database
from fleetform_server._store.history import load_message
from fleetform_server._store.schema import frfs

_PAGE_ROWS = 5000
_SAME_MODE = 0.1  # an older form's mode is one of the newest form's if it lies within this fraction


def export_modes(database: Database, path: Path) -> int:
    """With the modes of the newest form. An FRF that was never scored is fitted now, if its spectrum is kept."""
    with database.read() as connection:
        stored = forms.get_form(connection, forms.latest_version(connection))
    form = decode_form(stored.body) if stored else None
    if form is None or isinstance(form.model, PaperModel):
        raise InputError("only a `fleet` form says which modes to write; run `fleetform server retrain` first")
    nominal_hz = form.model.nominal_poles[0] if isinstance(form.model, FleetModel) else form.model.natural_hz
    about, poles, conditions, after = [], [], [], 0
    while True:
        with database.read() as connection:
            page = sa.select(frfs).where(frfs.c.id > after).order_by(frfs.c.id).limit(_PAGE_ROWS)
            if not (rows := connection.execute(page).all()):
                break
            after = rows[-1].id
            for row in (each for each in rows if each.standing != Standing.UNFIT):
                if modes := _modes_of(connection, row.id, row.score, form):
                    about.append((row.member, row.group_name or "", row.time.timestamp()))
                    poles.append(_in_columns(modes, nominal_hz))
                    conditions.append(msgspec.json.decode(row.conditions or "{}") | {TEMPERATURE: row.temperature_c})
    if not about:
        raise InputError("no stored FRF has modes yet; wait for the agents to send some")
    members, groups, time_s = zip(*about, strict=True)
    names, (natural_hz, damping) = dict.fromkeys(name for each in conditions for name in each), np.stack(poles, axis=1)
    table = ModeTable(
        natural_hz=natural_hz,
        sd_hz=np.full(natural_hz.shape, np.nan),
        damping=damping,
        members=np.array(members, dtype=object),
        groups=np.array(groups, dtype=object),
        time_s=np.array(time_s),
        conditions={name: np.array([each.get(name) for each in conditions], dtype=float) for name in names},
        source=str(path),
        lines=np.arange(len(about)) + 1,
    )
    write_mode_table(table, path)
    return len(table)


def _modes_of(connection: sa.Connection, number: int, score: str | None, form: Form) -> tuple[ModeChange, ...]:
    if score and (modes := msgspec.json.decode(score, type=Score).modes):
        return modes
    message = load_message(connection, number)
    try:
        return form.score(message.frf()).modes if message and holds(message, watched_bands(form.model)) else ()
    except InputError:  # it was measured another way
        return ()


def _in_columns(modes: tuple[ModeChange, ...], nominal_hz: np.ndarray) -> np.ndarray:
    """Natural frequencies and damping ratios, shape (2, M), with NaN for a mode that this score's form lacked."""
    found = np.array([(mode.natural_frequency_hz, mode.damping_ratio) for mode in modes], dtype=float).T
    distance = np.abs(np.log(np.array([expected_hz(mode) for mode in modes])[:, None] / nominal_hz))
    if len(modes) == nominal_hz.size and distance.diagonal().max() < _SAME_MODE:  # close modes keep their order
        return found
    return np.where(distance.min(axis=0) < _SAME_MODE, found[:, distance.argmin(axis=0)], np.nan)
