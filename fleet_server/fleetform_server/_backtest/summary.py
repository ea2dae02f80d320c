"""A finished backtest, summed up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetform._form.form import Form
from fleetform._units import DAY_S
from fleetform_server._backtest.result import Event, Trace
from fleetform_server._training.service.history import History

_YEAR_DAYS = 365.25
_LONGEST_STEP = 10  # times a member's usual step; the rest of a longer one is a gap, in which nothing was judged


class MemberSummary(NamedTuple):
    """`alarms` and `advisories` count how often one was raised anew. The shares are of the time that was judged."""

    member: str
    group: str
    days_judged: float
    alarms: int
    share_in_alarm: float
    advisories: int
    share_advised: float


@dataclass(frozen=True, eq=False)
class Backtest:
    """`events` are in time order, and `form` is the last that was trained. `history` and `trace` are private."""

    events: list[Event]
    members: list[MemberSummary]
    form: Form
    notes: list[str]
    history: History
    trace: Trace

    @property
    def member_years(self) -> float:
        return sum(each.days_judged for each in self.members) / _YEAR_DAYS

    @property
    def alarms_per_member_year(self) -> float:
        return sum(each.alarms for each in self.members) / (self.member_years or np.nan)

    @property
    def share_in_alarm(self) -> float:
        days = sum(each.share_in_alarm * each.days_judged for each in self.members)
        return days / (self.member_years * _YEAR_DAYS or np.nan)

    def headline(self) -> str:
        alarms = sum(each.alarms for each in self.members)
        advisories = sum(
            len(spells(self.events, "shared", name)) for name in {each.group for each in self.events if each.group}
        )
        return (
            f"{alarms} alarm(s) in {self.member_years:.3g} member-years: {self.alarms_per_member_year:.3g} per "
            f"member-year, and in alarm for {self.share_in_alarm:.2%} of the time. {advisories} advisory spell(s)."
        )


def spells(events: Sequence[Event], kind: str, name: str) -> list[tuple[float, float]]:
    """From when to when a member's alarm, or a group's advisory, stood: in seconds, to infinity if it still does."""
    found: list[tuple[float, float]] = []
    for event in (each for each in events if each.kind == kind and (each.member or each.group) == name):
        standing = bool(found) and found[-1][1] == np.inf
        if event.state == "cleared":
            found[-1] = (found[-1][0], event.time.timestamp())
        elif not standing:
            found.append((event.time.timestamp(), np.inf))
    return found


def summarise(events: list[Event], form: Form, history: History, trace: Trace, notes: list[str]) -> Backtest:
    members = []
    for name, rows in sorted(history.rows_by_member().items()):
        time_s, group = history.time_s[rows], history.groups[rows[-1]]
        step_s = np.diff(time_s, append=time_s[-1])
        judged_s = np.minimum(step_s, _LONGEST_STEP * np.median(step_s)) * ~np.isnan(trace.surprise[rows])
        alarms, advisories = spells(events, "structure", name), spells(events, "shared", group or name)
        in_alarm, advised = (_share(each, time_s, judged_s) for each in (alarms, advisories))
        days = float(judged_s.sum() / DAY_S)
        members.append(MemberSummary(name, group, days, len(alarms), in_alarm, len(advisories), advised))
    if unjudged := [each.member for each in members if not each.days_judged]:
        notes = [*notes, f"too short a history to be judged: {', '.join(unjudged[:20])}"]
    return Backtest(
        events,
        members,
        form,
        [*notes, *(note for note in form.training.notes if " is not used" in note)],
        history,
        trace,
    )


def _share(standing: list[tuple[float, float]], time_s: np.ndarray, judged_s: np.ndarray) -> float:
    stood_s = sum(judged_s[(time_s >= start_s) & (time_s < end_s)].sum() for start_s, end_s in standing)
    return float(stood_s / (judged_s.sum() or 1))
