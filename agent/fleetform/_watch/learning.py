"""Which of a member's measurements a form may learn from, and which few of them stand for all the rest.

Quiet measurements are learnt some days late, counted back from the last quiet one. So the start of a crack is not yet
in the baseline when its alarm comes, and never gets there while the alarm stands.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fleetform._signals.conditions import TEMPERATURE
from fleetform._units import DAY_S
from fleetform._watch.alarm import AlarmRule, accumulate

LATEST_HELD_OUT = 10  # of each member, on which a new form is checked
_DELAY_S = 5 * DAY_S
_DELAY_SHARE = 0.25  # of a short history: a young form has more to gain from fresh data than to lose
_YOUNG_S = DAY_S / _DELAY_SHARE  # a longer history is learnt more than a day late anyway
_LONGEST_STEP_S = 30 * DAY_S  # of a member's age; a clock that jumps from 1970 adds no more
_SPREAD_ROWS = 384  # spread evenly over the whole history
_RUN_ROWS, _RUN_SLOT_S = 48, 2048.0  # the latest day, at about half-hourly steps, which shows how long errors last
_STEP_C, _ROWS_PER_STEP, _STEP_SLOT_S = 2.0, 4, 16384.0  # a few at each temperature, from different hours
_HELD_OUT_EVERY = 5


class Standing(IntEnum):
    """What the watch made of a measurement. The numbers are stored, and sent in messages."""

    UNFIT = 0  # a sensor fault, no score for some other fault, or no mode measured
    TAKEN_ON_TRUST = 1  # there was no baseline to judge it by
    QUIET = 2
    SUSPECT = 3  # under an alarm, or while the evidence for one mounts
    SUSPECT_IN_NEW_SEASON = 4  # likewise, but in conditions that the form had never seen
    SHARED = 5  # under an advisory, or with a trace of ice

    @property
    def healthy(self) -> bool:
        return self in (Standing.TAKEN_ON_TRUST, Standing.QUIET)


class Ledger(NamedTuple):
    """One member's n measurements since it was commissioned, in order. Any that `worth_keeping` omits may be gone."""

    time_s: np.ndarray  # (n,), by its clock, so that sisters choose the same moments
    age_s: np.ndarray  # (n,), which never runs backwards
    standing: np.ndarray  # (n,)
    conditions: Mapping[str, np.ndarray]  # (n,) each, with NaN


class Choice(NamedTuple):
    """Rows of a ledger, in order."""

    training: np.ndarray
    held_out: np.ndarray


def steps_between(clock_steps_s: np.ndarray, least_s: np.ndarray | float) -> np.ndarray:
    """The time from one measurement to the next. It is never less than measuring took, whatever the clock says."""
    return np.asarray(np.maximum(np.minimum(clock_steps_s, _LONGEST_STEP_S), least_s))


def doubting_its_end(ledger: Ledger, surprises: np.ndarray) -> Ledger:
    """A young ledger with its last quiet rows made suspect, if their `surprises` (n,) show a change that still stands.

    A member without sisters takes half a day to tell a crack from sunshine, and calls most of that time quiet. A young
    history is learnt sooner than that. So the alarm rule goes over the last quiet day again, with no such patience.
    """
    rule, age_s, quiet = AlarmRule(), ledger.age_s, np.flatnonzero(ledger.standing == Standing.QUIET)
    if not quiet.size or age_s[quiet[-1]] - age_s[0] > _YOUNG_S:
        return ledger
    last_day = quiet[age_s[quiet] > age_s[quiet[-1]] - DAY_S]
    evidence, first_mounting = 0.0, 0
    for count, surprise in enumerate(np.nan_to_num(surprises[last_day]).tolist(), 1):
        evidence = accumulate(evidence, surprise, rule.allowance, 1.0, rule)
        if not evidence:
            first_mounting = count
    if evidence < rule.raise_at:
        return ledger
    standing = ledger.standing.copy()
    standing[last_day[first_mounting:]] = Standing.SUSPECT
    return ledger._replace(standing=standing)


def choose(ledger: Ledger) -> Choice:
    """At most some 600 rows to train on, however long the history, and the latest to check the new form on."""
    healthy = np.flatnonzero(_is_healthy(ledger))
    if not healthy.size:
        return Choice(healthy, healthy)
    last_s = ledger.age_s[healthy[-1]]
    delay_s = min(_DELAY_S, _DELAY_SHARE * (last_s - ledger.age_s[healthy[0]]))
    ripe = (ledger.age_s <= last_s - delay_s) | (ledger.standing == Standing.TAKEN_ON_TRUST)
    training = spread_over_time(ledger, np.flatnonzero(ripe & _is_learnable(ledger)))
    # While an alarm stands, the last quiet rows may hold the start of its cause, and would fail every new form.
    checkable = healthy if healthy[-1] == ledger.standing.size - 1 else healthy[ripe[healthy]]
    few = checkable.size < _HELD_OUT_EVERY * LATEST_HELD_OUT
    held_out = checkable[_HELD_OUT_EVERY - 1 :: _HELD_OUT_EVERY] if few else checkable[-LATEST_HELD_OUT:]
    return Choice(np.setdiff1d(training, held_out), held_out)


def worth_keeping(ledger: Ledger) -> np.ndarray:
    """The rows that `choose` takes now, and those that stand for the ones that it may take later."""
    hopeful = _is_healthy(ledger) | (ledger.standing == Standing.SUSPECT_IN_NEW_SEASON)
    return np.unique(np.concatenate([*choose(ledger), spread_over_time(ledger, np.flatnonzero(hopeful))]))


def _is_healthy(ledger: Ledger) -> np.ndarray:
    return np.asarray((ledger.standing == Standing.QUIET) | (ledger.standing == Standing.TAKEN_ON_TRUST))


def _is_learnable(ledger: Ledger) -> np.ndarray:
    """A crack does not heal. So an alarm in a new season that has cleared by itself was the season's doing."""
    later_quiet = np.logical_or.accumulate(ledger.standing[::-1] == Standing.QUIET)[::-1]
    return np.asarray(_is_healthy(ledger) | ((ledger.standing == Standing.SUSPECT_IN_NEW_SEASON) & later_quiet))


def spread_over_time(ledger: Ledger, rows: np.ndarray) -> np.ndarray:
    """Each is the first in a slot of time. Slots double as the history grows, so a row that is dropped stays so."""
    if rows.size <= _SPREAD_ROWS:
        return rows
    time_s, spread = ledger.time_s, rows
    slot_s = 2.0 ** np.floor(np.log2(max(np.median(np.diff(time_s[rows])), 1e-6)) - 1)
    while spread.size > _SPREAD_ROWS:
        slot_s *= 2
        spread = _first_in_slot(time_s, spread, slot_s)
    chosen = [spread, _first_in_slot(time_s, rows, _RUN_SLOT_S)[-_RUN_ROWS:]]
    for name, values in ledger.conditions.items():
        if "@" not in name and (measured := rows[~np.isnan(values[rows])]).size:
            chosen.append(measured[[values[measured].argmin(), values[measured].argmax()]])
            if name == TEMPERATURE:
                chosen += _first_at_each_temperature(time_s, measured, values[measured] // _STEP_C)
    return np.unique(np.concatenate(chosen))


def _first_in_slot(time_s: np.ndarray, rows: np.ndarray, slot_s: float) -> np.ndarray:
    return np.asarray(rows[np.diff(np.floor(time_s[rows] / slot_s), prepend=-np.inf) != 0])


def _first_at_each_temperature(time_s: np.ndarray, rows: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
    return [_first_in_slot(time_s, rows[steps == step], _STEP_SLOT_S)[:_ROWS_PER_STEP] for step in np.unique(steps)]
