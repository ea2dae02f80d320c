"""From a user's history to a finished backtest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from fleetform._errors import InputError
from fleetform._modes.table import UNNAMED, ModeTable, conditions_besides
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.frf import Frf
from fleetform._units import DAY_S
from fleetform._watch.alarm import AlarmRule
from fleetform_server._backtest.replay import Replay, Schedule
from fleetform_server._backtest.summary import Backtest, summarise
from fleetform_server._training.fleet.data import band_models
from fleetform_server._training.service.history import (
    History,
    Modes,
    aged,
    band_modes,
    history_of_frfs,
    history_of_table,
)
from fleetform_server._training.settings import Progress, Settings, parse_settings
from fleetform_server._training.survey import PILOTS, survey
from fleetform_server._training.train import table_modes
from fleetform_server._training.workers import workers

LEARN_DAYS, RETRAIN_DAYS = 14.0, 7.0
_LEAST_TO_LEARN = 20  # measurements of one member: a fifth is held out, and the rest must fill every block of a fit
_MOST_RETRAINS = 20_000
_LONGEST_DAYS = 36_500


def backtest(
    measurements: Iterable[Frf] | ModeTable,
    *,
    learn_days: float = LEARN_DAYS,
    retrain_days: float = RETRAIN_DAYS,
    **settings: Any,
) -> Backtest:
    """Replay FRFs or a mode table in time order, as the live system would have judged them.

    Each member's first `learn_days` are taken as healthy. The other keywords are those of `train`.
    """
    history = measurements if isinstance(measurements, Sequence | ModeTable) else list(measurements)
    return run_backtest(history, parse_settings(settings), schedule_of(learn_days, retrain_days), lambda *_: None)


def schedule_of(learn_days: float, retrain_days: float) -> Schedule:
    for flag, days in (("--learn-days", learn_days), ("--retrain-days", retrain_days)):
        if not 0 < days <= _LONGEST_DAYS:
            raise InputError(f"{flag} must be above 0 and at most {_LONGEST_DAYS}, found {days:g}")
    return Schedule(learn_days * DAY_S, retrain_days * DAY_S)


def run_backtest(
    measurements: Sequence[Frf] | ModeTable, settings: Settings, schedule: Schedule, progress: Progress
) -> Backtest:
    if settings.method != "fleet":
        raise InputError("a backtest replays the `fleet` method alone; leave out `method`")
    if not len(measurements):
        raise InputError("there is nothing to replay; give FRF files, a manifest or a mode table")
    with workers(settings):
        if isinstance(measurements, ModeTable):
            modes, history, notes = _from_table(measurements, settings, schedule)
        else:
            modes, history, notes = _from_frfs(measurements, settings, schedule, progress)
        history, repeated = _in_time_order(history)
        replay = Replay(modes, aged(history), settings, AlarmRule(), schedule)
        replay.run(progress)
    if replay.form is None:
        raise InputError(
            "no form passed its check: the history is not steady where it is to be learnt from; begin it later, "
            "name more conditions, or raise --learn-days"
        )
    notes += [f"{repeated} row(s) repeat a member and a time, and are passed over"] * bool(repeated)
    notes += [f"{replay.refused} retrain(s) failed their check, and the form before stayed"] * bool(replay.refused)
    return summarise(replay.events, replay.form, history, replay.trace, notes)


def _from_table(table: ModeTable, settings: Settings, schedule: Schedule) -> tuple[Modes, History, list[str]]:
    if (timeless := np.isnan(table.time_s)).all():
        raise InputError(
            f"{table.source} has no times, and a backtest runs in time order; add a column `time`, such as "
            "2026-03-31 14:05:00"
        )
    first_days = _first_days(table.time_s, table.named_members, schedule)
    modes = table_modes(table, settings, first_days)
    notes = []
    if unused := conditions_besides(table, [TEMPERATURE, *settings.conditions]):
        notes.append(f"not allowed for: {', '.join(unused)}; name any that move the modes with --condition")
    if timeless.any():
        line = table.lines[timeless.argmax()]
        notes.append(f"{timeless.sum()} row(s) have no time, and are passed over; the first is line {line}")
    return modes, history_of_table(modes, table).only(~timeless), notes


def _from_frfs(
    frfs: Sequence[Frf], settings: Settings, schedule: Schedule, progress: Progress
) -> tuple[Modes, History, list[str]]:
    """Bands and nominal modes come from the first days alone, as a first form's would."""
    about = []
    for frf in frfs:
        if frf.time is None:
            raise InputError(
                f"{frf.label} has no time, and a backtest runs in time order; list the FRFs in a manifest with a "
                "column `time`"
            )
        about.append((frf.time.timestamp(), frf.member or UNNAMED))
        progress("reading", len(about), len(frfs))
    time_s, members = np.array([each[0] for each in about]), np.array([each[1] for each in about], dtype=object)
    first_days = np.flatnonzero(_first_days(time_s, members, schedule))
    in_order = first_days[np.lexsort((members[first_days].astype(str), time_s[first_days]))]
    found = survey(
        [frfs[row] for row in in_order[:: in_order.size // PILOTS + 1].tolist()], settings, one_channel=False
    )
    modes = band_modes(found.grid, band_models(found))
    return modes, replace(history_of_frfs(modes, frfs, settings, progress), members=members), found.notes


def _first_days(time_s: np.ndarray, members: np.ndarray, schedule: Schedule) -> np.ndarray:
    """The rows that the first form is trained on."""
    first_s, span_s, learn_days = np.nanmin(time_s), np.nanmax(time_s) - np.nanmin(time_s), schedule.learn_s / DAY_S
    if span_s < schedule.learn_s:
        raise InputError(
            f"the history is too short: it covers {span_s / DAY_S:.3g} days, and the first {learn_days:g} are only "
            "learnt from; give a longer one, or lower --learn-days"
        )
    early = time_s < first_s + schedule.learn_s
    if (most := np.unique(members[early].astype(str), return_counts=True)[1].max()) < _LEAST_TO_LEARN:
        raise InputError(
            f"the first {learn_days:g} days, from {datetime.fromtimestamp(first_s, UTC):%Y-%m-%d}, are too short a "
            "history to learn from: "
            f"no member has more than {most} measurement(s) in them, and one needs {_LEAST_TO_LEARN}; raise "
            "--learn-days, or delete rows whose date is wrong"
        )
    if min(span_s / schedule.retrain_s, time_s.size) > _MOST_RETRAINS:
        raise InputError(f"that would be over {_MOST_RETRAINS:,} retrains; raise --retrain-days")
    return np.asarray(early)


def _in_time_order(history: History) -> tuple[History, int]:
    """The same whatever the order of the rows. Of several with one member and time, the first stays."""
    number = np.unique(history.members.astype(str), return_inverse=True)[1]
    order = np.lexsort((number, history.time_s))
    repeats = (np.diff(history.time_s[order], prepend=np.nan) == 0) & (np.diff(number[order], prepend=-1) == 0)
    return history.only(order[~repeats]), int(repeats.sum())
