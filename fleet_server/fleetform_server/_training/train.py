"""From healthy measurements to a form."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np

from fleetform._errors import InputError
from fleetform._form.form import Form, Training
from fleetform._modes.grid import Grid
from fleetform._modes.table import ModeTable
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform._units import HOUR_S
from fleetform._watch.learning import Ledger, Standing, spread_over_time
from fleetform_server._training.fleet.data import band_models
from fleetform_server._training.fleet.recipe import train_fleet
from fleetform_server._training.paper.recipe import train_paper
from fleetform_server._training.result import Fitted
from fleetform_server._training.service.history import (
    History,
    Modes,
    aged,
    band_modes,
    history_of_frfs,
    history_of_table,
)
from fleetform_server._training.service.recipe import train_service
from fleetform_server._training.service.survey import survey_history
from fleetform_server._training.settings import Progress, Settings, parse_settings
from fleetform_server._training.survey import survey
from fleetform_server._training.workers import workers

_MONITORING_STEP_S = 6 * HOUR_S  # a member's FRFs that come closer than this share their errors
_LEAST_FOUND = 4  # times that a mode must be found, to say how it varies


def train(frfs: Iterable[Frf] | ModeTable, **settings: Any) -> Form:
    """Fit a form to healthy FRFs, or to a mode table. The keywords are those of the server's `[training]` table."""
    chosen = parse_settings(settings)
    return fit_form(frfs if isinstance(frfs, Sequence | ModeTable) else list(frfs), chosen, lambda *_: None)


def fit_form(measurements: Sequence[Frf] | ModeTable, settings: Settings, progress: Progress) -> Form:
    if not len(measurements):
        raise InputError("there are no FRFs to train on; give FRF files, a folder of them or a manifest")
    with workers(settings):
        if isinstance(measurements, ModeTable):
            modes = table_modes(measurements, settings)
            return form_of(_train_on_history(modes, history_of_table(modes, measurements), settings), settings)
        found = survey(measurements, settings, one_channel=settings.method != "fleet")
        if settings.method != "fleet":
            fitted = train_paper(measurements, found, settings, progress)
        elif settings.conditions or _is_monitoring(measurements):
            modes = band_modes(found.grid, band_models(found))
            fitted = _train_on_history(modes, history_of_frfs(modes, measurements, settings, progress), settings)
        else:
            fitted = train_fleet(measurements, found, settings, progress)
    return form_of(fitted, settings, found.notes)


def fit_live_form(
    frfs: Sequence[Frf | Spectrum],
    steps_s: np.ndarray,
    settings: Settings,
    progress: Progress,
    pilots: Sequence[Frf | Spectrum] = (),
) -> Form:
    """From FRFs that were chosen for learning: each member's in order, and each `steps_s` after its one before.

    The bands and their nominal modes are found in `pilots`, if there are any.
    """
    if not len(frfs):
        raise InputError("no healthy FRFs are stored since the members were commissioned; wait for some")
    with workers(settings):
        modes, notes = survey_history(pilots or frfs, settings)
        fitted = train_service(modes, aged(history_of_frfs(modes, frfs, settings, progress), steps_s), settings)
    return form_of(fitted, settings, notes)


def form_of(fitted: Fitted, settings: Settings, notes: Sequence[str] = ()) -> Form:
    recorded = msgspec.json.decode(msgspec.json.encode(settings))
    training = Training(
        frfs=len(fitted.members),
        members=len(set(fitted.members) - {""}),
        digest=fitted.digest,
        settings={name: value for name, value in recorded.items() if name not in ("jobs", "dask")},
        metrics=fitted.metrics,
        notes=(*notes, *fitted.notes),
        outliers=fitted.outliers,
    )
    return Form(settings.method, fitted.model, training)


def table_modes(table: ModeTable, settings: Settings, rows: np.ndarray | slice = slice(None)) -> Modes:
    """The nominal modes, from these rows of a mode table. Damping is used if each mode has it half the time."""
    if settings.method != "fleet" or settings.bands or settings.channels or settings.modes:
        raise InputError(
            f"{table.source} is a mode table, which has no spectrum; leave out --method, --band, --channel and --modes"
        )
    natural_hz, damping = table.natural_hz[rows], table.damping[rows]
    found, damped = (np.count_nonzero(~np.isnan(each), axis=0) for each in (natural_hz, damping))
    if found.min() < _LEAST_FOUND:
        raise InputError(
            f"{table.source}: mode {found.argmin() + 1} is found in only {found.min()} of the {len(natural_hz)} rows "
            f"to learn from, and needs {_LEAST_FOUND}; learn from more, or delete its columns and renumber the rest"
        )
    nominal_damping = np.nanmedian(damping, axis=0) if (2 * damped >= found).all() else np.zeros(0)
    return Modes(Grid((), (), (), ""), (), np.nanmedian(natural_hz, axis=0), nominal_damping)


def _is_monitoring(frfs: Sequence[Frf]) -> bool:
    """Whether the FRFs are a history in service, and not tests that each stand alone."""
    times_s: dict[str, list[float]] = {}
    for frf in frfs:
        if frf.time is None or not frf.member:
            return False
        times_s.setdefault(frf.member, []).append(frf.time.timestamp())
    steps_s = np.concatenate([np.diff(np.sort(each)) for each in times_s.values()])
    return bool(steps_s.size and 0 < np.median(steps_s) < _MONITORING_STEP_S)


def _train_on_history(modes: Modes, history: History, settings: Settings) -> Fitted:
    """All of it is healthy, on the user's word. A long one is thinned as the server's is."""
    if timeless := int(np.isnan(history.time_s).sum()):
        fitted = train_service(modes, history, settings)
        note = f"times are not used, since {timeless} measurement(s) lack one"
        return fitted if timeless == len(history) else fitted._replace(notes=(note, *fitted.notes))
    history = aged(history.only(history.time_s.argsort(kind="stable")))
    chosen = []
    for rows in history.rows_by_member().values():
        own = history.only(rows)
        ledger = Ledger(own.time_s, own.age_s, np.full(rows.size, Standing.TAKEN_ON_TRUST), own.conditions)
        chosen.append(rows[spread_over_time(ledger, np.arange(rows.size))])
    return train_service(modes, history.only(np.concatenate(chosen)), settings)
