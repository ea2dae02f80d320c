"""Judging each measurement: its score, the watch's state, and the messages that follow.

`Monitor.judge` lists the steps. The overview in `_form` follows one frequency from its noise to an alarm.
An `frf` here is any measurement: for an ambient member, it is a `Spectrum`.
"""

import dataclasses
import logging
from datetime import datetime
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from fleetform._daemon.config import AgentConfig
from fleetform._daemon.doubts import split_doubts, without_conditions
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.ration import Ration, allot, lacks_bands
from fleetform._daemon.sisterhood import Moment, Sisterhood
from fleetform._form.bands import watched_bands
from fleetform._form.score import Score
from fleetform._form.service.exposure import Exposure
from fleetform._form.service.model import ServiceModel
from fleetform._form.service.sisters import Aftermath
from fleetform._messages.events import LONGEST_TEXT, new_alarm, new_id
from fleetform._messages.payloads import Advisory, Alarm, FrfMessage, banded_fields, measured_fields, now
from fleetform._messages.readings import SisterMessage
from fleetform._signals.conditions import SAMPLE_RATE
from fleetform._signals.frf import Frf
from fleetform._signals.lines import Bands, Runs
from fleetform._signals.spectrum import Spectrum
from fleetform._watch.advisory import Cause
from fleetform._watch.alarm import AlarmState, Pace
from fleetform._watch.learning import Standing, steps_between
from fleetform._watch.vigil import Vigil, observe, standing_of

_VOUCHED_FRFS = 8  # the most that are taken as healthy after a commissioning, if no baseline comes sooner
_COMMISSIONED = "commissioned again"
_log = logging.getLogger(__name__)


class Memory(Vigil, frozen=True):
    """What survives a restart. It is stored as JSON in the outbox, whose format number covers it."""

    sequence: int = 0
    last_event: Alarm | None = None
    last_advisory: Advisory | None = None
    commission: int = 0
    vouched: int = 0  # FRFs still to be taken as healthy on the operator's word, while they make a new baseline
    time_s: float | None = None  # of the last FRF
    exposure: Exposure = Exposure()
    aftermath: Aftermath = Aftermath()
    ration: Ration = Ration()

    @property
    def last_events(self) -> list[Alarm]:
        return [each for each in (self.last_event, self.last_advisory) if each]


class Judgement(NamedTuple):
    message: FrfMessage
    events: list[Alarm]  # an alarm, an advisory, both or neither
    reading: SisterMessage | None


def _with_exposure(frf: Frf | Spectrum, exposure: Exposure) -> Frf | Spectrum:
    """With the lagged temperatures and the thaw among its conditions."""
    return dataclasses.replace(frf, conditions={**frf.conditions, **exposure.conditions()})


class Monitor:
    def __init__(self, config: AgentConfig, forms: FormKeeper, saved: bytes) -> None:
        self.memory = Memory()
        self.problem: str | None = None  # why the last FRF has no score, although there is a form
        self.sisterhood = Sisterhood(config.member)
        self._config, self._forms = config, forms
        try:
            if saved:
                self.memory = msgspec.json.decode(saved, type=Memory)
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            _log.error("the saved alarm state is damaged (%s), and starts afresh; check the disk", error)

    @property
    def wants_whole(self) -> bool:
        """Whether the next measurement should have all its lines, and not just those around the bands."""
        return self.memory.ration.whole_is_due

    @property
    def bands(self) -> Bands:
        """Those that the form watches, and none until there is a form."""
        return watched_bands(self._forms.form.model) if self._forms.form else ()

    def commission(self) -> list[Alarm]:
        """An operator has declared the member healthy as it is now, so its alarm, advisory and evidence go."""
        before, events = self.memory, []
        forgotten = before.last_event is None  # its state may have been lost with an alarm standing
        if before.alarm.severity or forgotten:
            events.append(self._alarm(before.alarm, AlarmState(), _COMMISSIONED, None, now()))
        if before.advisory.cause or (before.last_advisory is None and not self._config.group and forgotten):
            events.append(self._advisory(None, f"{self._config.member} is {_COMMISSIONED}", now()))
        fresh = {"commission": self._forms.commission, "vouched": _VOUCHED_FRFS, "aftermath": Aftermath()}
        self.memory = replace(self.memory, **asdict(Vigil()), **fresh, ration=Ration())
        _log.info("%s is commissioned again, and gains a new baseline", self._config.member)
        return events

    def judge(self, frf: Frf | Spectrum, faults: tuple[str, ...]) -> Judgement:
        """Settle its conditions, score it, move the alarm and the advisory on, and make the messages."""
        time = frf.time or now()
        frf, withheld = self._settle_doubts(frf, time)
        moment = self._move_on(frf, time)
        frf = _with_exposure(frf, self.memory.exposure)

        outdated = lacks_bands(self._config, self.bands, frf.frequency_hz)  # it was finished as a new form came
        rate_may_be_off = SAMPLE_RATE in withheld  # which no score could tell from damage
        score, reading = (None, None) if outdated or rate_may_be_off else self._score(frf, moment)

        vouched = self._take_on_trust()
        judged = None if vouched else score
        events = self._observe(judged, moment, time) if judged else []
        unfit = faults or withheld or outdated or self.problem
        standing = Standing.UNFIT if unfit else standing_of(self.memory, judged, self._config.alarm)

        if reading:
            reading = None if faults else replace(reading, in_alarm=bool(self.memory.alarm.severity))
        needed = bool(events or vouched)  # to show what raised an alarm, or to make a new baseline
        runs, ration = allot(self._config, self.memory.ration, self.bands, frf.frequency_hz, moment, needed)
        self.memory = replace(self.memory, ration=ration)
        return Judgement(self._message(frf, runs, time, faults, score, standing), events, reading)

    def _settle_doubts(self, frf: Frf | Spectrum, time: datetime) -> tuple[Frf | Spectrum, set[str]]:
        """The measurement, and the doubtful conditions that were withheld from it: none, if it bears them out."""
        frf, doubtful = split_doubts(frf)
        if not doubtful or self._bears_out(frf, time):
            return frf, set()
        return without_conditions(frf, doubtful), doubtful

    def _take_on_trust(self) -> bool:
        """Whether this is one of the measurements that the operator has vouched for. If so, it is counted off."""
        left = 0 if self._forms.baseline_frfs else self.memory.vouched
        self.memory = replace(self.memory, vouched=max(left - 1, 0))
        return bool(left)

    def _bears_out(self, frf: Frf | Spectrum, time: datetime) -> bool:
        """Whether the member is as its baseline expects under these conditions, so that they add no evidence."""
        if not (self._forms.scorer and self._forms.baseline_frfs):
            return False
        exposure = self.memory.exposure.after(self._step_s(time), frf.temperature_c)
        try:
            score = self._forms.scorer(_with_exposure(frf, exposure))
        except Exception:  # `_score` meets it again, and reports it
            return False
        return score.surprise <= self._config.alarm.allowance and not score.novel

    def _step_s(self, time: datetime) -> float:
        clock_step_s = 0.0 if self.memory.time_s is None else time.timestamp() - self.memory.time_s
        return float(steps_between(np.array(clock_step_s), self._config.frf_duration_s))

    def _move_on(self, frf: Frf | Spectrum, time: datetime) -> Moment:
        """Count the measurement, and bring the remembered time and weather up to it."""
        memory, time_s, step_s = self.memory, time.timestamp(), self._step_s(time)
        exposure = memory.exposure.after(step_s, frf.temperature_c)
        self.memory = replace(memory, sequence=memory.sequence + 1, time_s=time_s, exposure=exposure)
        return Moment(time_s, step_s, frf.time is None)

    def _score(self, frf: Frf | Spectrum, moment: Moment) -> tuple[Score | None, SisterMessage | None]:
        """The score, and the reading to tell the sisters. The scorer is `Form.score`, or a plugin in its place.

        A member in service that has a baseline is judged by its `Sisterhood` too, even if it has no sisters: that is
        also where ice and the sun are allowed for.
        """
        forms, score, reading, problem = self._forms, None, None, None
        try:
            score = forms.scorer(frf) if forms.scorer else None
            if score and not np.isfinite([score.neg_log_evidence, score.threshold, score.surprise]).all():
                raise ArithmeticError("the evidence is not a finite number")
            model = forms.form and forms.form.model
            if score and score.factors and score.modes and forms.baseline_frfs and isinstance(model, ServiceModel):
                before, version = self.memory.aftermath, forms.version or 0
                score, reading, aftermath = self.sisterhood.judge(model, version, frf, score, moment, before)
                self.memory = replace(self.memory, aftermath=aftermath)
        except Exception as error:  # a scorer plugin may raise anything
            score, problem = None, f"cannot score: {error}"[:LONGEST_TEXT]
        if problem and problem != self.problem:
            _log.error("%s %s", self._config.member, problem)
        self.problem = problem
        return score, reading

    def _observe(self, score: Score, moment: Moment, time: datetime) -> list[Alarm]:
        """Add the score to the running sums of the alarm and the advisory, and give the events that follow."""
        assert self._forms.form, "a score comes from one"
        before, model, events = self.memory, self._forms.form.model, []
        pace = Pace(moment.step_s, model.slow_allowance) if isinstance(model, ServiceModel) else None
        seen = observe(before, score, before.sequence, self._config.alarm, model.false_alarm_rate, pace)
        self.memory = replace(before, **asdict(seen.vigil))
        if seen.alarm_text:
            events.append(self._alarm(before.alarm, seen.vigil.alarm, seen.alarm_text, score, time))
        if seen.advisory_text:
            events.append(self._advisory(seen.vigil.advisory.cause, seen.advisory_text, time))
        return events

    def _message(
        self,
        frf: Frf | Spectrum,
        runs: Runs | None,
        time: datetime,
        faults: tuple[str, ...],
        score: Score | None,
        standing: Standing,
    ) -> FrfMessage:
        config = self._config
        lines = measured_fields(frf) if runs is None else banded_fields(frf, config.spacing_hz, config.lines, runs)
        return FrfMessage(
            id=new_id(),
            member=config.member,
            sequence=self.memory.sequence,
            time=time,
            first_line=config.lines[0],
            spacing_hz=config.spacing_hz,
            **lines,
            channels=frf.channels,
            units=frf.units,
            averages=frf.averages or 1.0,
            temperature_c=frf.temperature_c,
            faults=faults,
            commission=self.memory.commission,
            form_version=self._forms.version if score else None,
            score=score,
            healthy=standing.healthy,
            standing=int(standing),
            group=config.group or "",
            conditions=dict(frf.conditions),
            duration_s=config.frf_duration_s,
        )

    def _alarm(self, before: AlarmState, after: AlarmState, text: str, score: Score | None, time: datetime) -> Alarm:
        """A new event, which is remembered as the last."""
        alarm = new_alarm(
            self._config.member,
            "raised" if after.severity else "cleared",
            after.severity or before.severity or "warning",
            text,
            time=time,
            score=score,
            form_version=self._forms.version,
            sequence=self.memory.sequence,
            since_sequence=(after if after.severity else before).since_sequence,
        )
        self.memory = replace(self.memory, last_event=alarm)
        return alarm

    def _advisory(self, cause: Cause | None, text: str, time: datetime) -> Advisory:
        """A new event, remembered as the last. One that stands is cleared under the group that it was raised for."""
        last = self.memory.last_advisory
        advisory = Advisory(
            id=new_id(),
            member=self._config.member,
            group=last.group if last and last.cause else self._config.group or self._config.member,
            state="raised" if cause else "cleared",
            cause=cause,
            severity="warning",
            text=text[:LONGEST_TEXT],
            time=time,
            neg_log_evidence=None,
            threshold=None,
            form_version=self._forms.version,
            sequence=self.memory.sequence,
        )
        self.memory = replace(self.memory, last_advisory=advisory)
        return advisory
