"""The replay: retrain, score the stretch until the next retrain, and let the watch take its scores in order.

Nothing that a score or a form rests on is later than it.
"""

from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fleetform._errors import WorkError
from fleetform._form.form import Form
from fleetform._form.score import Score
from fleetform._form.service.blame import Sister, apportion
from fleetform._form.service.excuses import Excuses
from fleetform._form.service.model import ServiceModel
from fleetform._units import DAY_S
from fleetform._watch.advisory import Cause, is_news
from fleetform._watch.alarm import AlarmRule, Pace
from fleetform._watch.learning import Ledger, Standing, choose, doubting_its_end, worth_keeping
from fleetform._watch.vigil import Vigil, observe, standing_of
from fleetform_server._backtest.result import Event, Trace, advisory_event, alarm_event
from fleetform_server._backtest.stretch import Stretch, Told, assess, score_stretch, sisters_heard
from fleetform_server._training.check import validate
from fleetform_server._training.service.history import History, Modes
from fleetform_server._training.service.recipe import train_service
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.train import form_of

_MOST_ROWS, _MOST_ENTRIES = 20_000, 2**22  # of one stretch and of its scale matrices, which bounds the memory
_KEPT_WHOLE_S = 14 * DAY_S  # older rows are pruned to those worth keeping, as the server prunes spectra


class Schedule(NamedTuple):
    learn_s: float  # each member's first measurements are taken as healthy for this long
    retrain_s: float


@dataclass
class _Member:
    name: str
    rows: np.ndarray  # all of its own, in order
    vigil: Vigil = field(default_factory=Vigil)
    replayed: int = 0  # how many of its rows
    pool: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # the rows that a retrain can still use
    last: Told | None = None


class Replay:
    """For a history that is sorted by time and `aged`."""

    def __init__(self, modes: Modes, history: History, settings: Settings, rule: AlarmRule, schedule: Schedule) -> None:
        self.events: list[Event] = []
        self.trace = Trace.blank(len(history), modes.natural_hz.size)
        self.form: Form | None = None
        self.refused = 0  # forms that failed their check
        self._modes, self._history, self._settings = modes, history, settings
        self._rule, self._schedule = rule, schedule
        self._model: ServiceModel | None = None
        self._members = {name: _Member(name, rows) for name, rows in history.rows_by_member().items()}
        self._advice: dict[str, Cause | None] = {}  # by group
        self._step_s, self._on_trust = np.zeros(len(history)), np.zeros(len(history), dtype=bool)
        for rows in (member.rows for member in self._members.values()):
            self._step_s[rows] = np.diff(history.age_s[rows], prepend=0)
            self._on_trust[rows] = history.time_s[rows] < history.time_s[rows[0]] + schedule.learn_s

    def run(self, progress: Progress) -> None:
        time_s, (learn_s, retrain_s) = self._history.time_s, self._schedule
        entries = sum(each.value[0].size * each.value.shape[2] for each in self._history.estimates)
        most_rows = min(max(_MOST_ENTRIES // entries, 1), _MOST_ROWS)
        start, due_s = 0, time_s[0] + learn_s
        # Live, a newcomer gains a baseline without a retrain. Here one is brought forward for it.
        newcomers = sorted((time_s[each.rows[0]] + learn_s, name) for name, each in self._members.items())
        while start < time_s.size:
            learnt = [name for end_s, name in newcomers if end_s <= time_s[start]]
            newcomers = newcomers[len(learnt) :]
            if time_s[start] >= due_s or (self._model and not self._model.baselines.keys() >= set(learnt)):
                self._retrain()
                due_s += retrain_s * ((time_s[start] - due_s) // retrain_s + 1)
            waiting = (end_s for end_s, name in newcomers if not (self._model and name in self._model.baselines))
            stop = min(int(np.searchsorted(time_s, min(due_s, next(waiting, due_s)))), start + most_rows)
            self._replay_until(stop)
            progress("replay", stop, time_s.size)
            start = stop

    def _retrain(self) -> None:
        training, held_out = [], {}
        for member in (each for each in self._members.values() if each.replayed):
            ledger = self._ledger(member)
            choice = choose(ledger)
            training.append(member.pool[choice.training])
            held_out[member.name] = member.pool[choice.held_out]
            recent = np.flatnonzero(ledger.age_s >= ledger.age_s[-1] - _KEPT_WHOLE_S)
            member.pool = member.pool[np.union1d(worth_keeping(ledger), recent)]
        fitted = train_service(self._modes, self._history.only(np.concatenate(training)), self._settings)
        model = fitted.model
        assert isinstance(model, ServiceModel)
        found = (assess(model, self._history, name, rows) for name, rows in held_out.items() if rows.size)
        try:
            validate(model, ((each.batch.member, score) for each in found for score in model.scores(each)))
        except WorkError:
            self.refused += 1
        else:
            self.form, self._model = form_of(fitted, self._settings), model

    def _ledger(self, member: _Member) -> Ledger:
        history, rows = self._history, member.pool
        conditions = {name: values[rows] for name, values in history.conditions.items()}
        ledger = Ledger(history.time_s[rows], history.age_s[rows], self.trace.standing[rows], conditions)
        return doubting_its_end(ledger, self.trace.surprise[rows])

    def _replay_until(self, stop: int) -> None:
        model, stretches, heard = self._model, {}, {}
        for name, member in self._members.items():
            rows = member.rows[member.replayed : np.searchsorted(member.rows, stop)]
            member.replayed, member.pool = member.replayed + rows.size, np.concatenate([member.pool, rows])
            self.trace.standing[rows] = np.where(self._on_trust[rows], Standing.TAKEN_ON_TRUST, Standing.UNFIT)
            if model and name in model.baselines and (judged := rows[~self._on_trust[rows]]).size:
                stretches[name] = score_stretch(model, self._history, judged, self._step_s[judged], member.last)
                heard[name] = stretches[name].told.after(member.last)
                member.last = heard[name].latest()
            elif member.last:
                heard[name] = member.last
        if model:
            self._watch(model, stretches, heard)

    def _watch(self, model: ServiceModel, stretches: dict[str, Stretch], heard: dict[str, Told]) -> None:
        turns: list[tuple[int, Score, list[Sister], Excuses]] = []
        for name, stretch in stretches.items():
            sisters = sisters_heard(model, self._history.groups, name, stretch, heard)
            turns += zip(stretch.told.rows.tolist(), stretch.scores, sisters, stretch.excuses, strict=True)
            self.trace.note_frequencies(stretch.told.rows, stretch.told.readings, stretch.scores)
        for row, alone, all_heard, excuses in sorted(turns, key=itemgetter(0)):
            sound = [each for each in all_heard if not self._members[each.member].vigil.alarm.severity]
            self._observe(model, row, apportion(alone, sound, excuses, model.false_alarm_rate))

    def _observe(self, model: ServiceModel, row: int, score: Score) -> None:
        member = self._members[self._history.members[row]]
        before, pace = member.vigil, Pace(float(self._step_s[row]), model.slow_allowance)
        member.vigil, alarm_text, advisory_text = observe(before, score, row, self._rule, model.false_alarm_rate, pace)
        self.trace.note(row, score, standing_of(member.vigil, score, self._rule))
        if alarm_text:
            severities = (member.vigil.alarm.severity, before.alarm.severity)
            self.events.append(alarm_event(self._history.time_s[row], member.name, *severities, alarm_text))
        if advisory_text:
            group, cause = self._history.groups[row] or member.name, member.vigil.advisory.cause
            if is_news(self._advice.get(group), cause):
                self._advice[group] = cause
                self.events.append(advisory_event(self._history.time_s[row], group, cause, advisory_text))
