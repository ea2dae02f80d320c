"""Judging each measurement: score, alarm state, and the messages that follow."""

import logging
import secrets

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fleetform._daemon.config import AgentConfig
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._form.score import Score
from fleetform._messages.payloads import Alarm, FrfMessage, now
from fleetform._signals.frf import Frf
from fleetform._watch.alarm import AlarmState, Story, advance, is_quiet, retell

_VOUCHED_FRFS = 8
_log = logging.getLogger(__name__)


class Memory(Struct, frozen=True):
    """What survives a restart. It is stored as JSON in the outbox, whose format number covers it."""

    sequence: int = 0
    alarm: AlarmState = AlarmState()
    last_event: Alarm | None = None
    commission: int = 0
    vouched: int = 0  # FRFs still to be taken as healthy on the operator's word, while they make a new baseline
    story: Story = Story()


class Monitor:
    def __init__(self, config: AgentConfig, forms: FormKeeper, saved: bytes) -> None:
        self.memory = Memory()
        self.problem: str | None = None  # why the last FRF has no score, although there is a form
        self._config, self._forms = config, forms
        try:
            if saved:
                self.memory = msgspec.json.decode(saved, type=Memory)
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            _log.error("the saved alarm state is damaged (%s), and starts afresh; check the disk", error)

    def commission(self) -> Alarm | None:
        """An operator has declared the member healthy as it is now, so its alarm and its evidence go."""
        before = self.memory.alarm
        forgotten = self.memory.last_event is None  # its state may have been lost with an alarm standing
        event = self._event(before, AlarmState(), "commissioned again", None) if before.severity or forgotten else None
        self.memory = Memory(
            self.memory.sequence, AlarmState(), event or self.memory.last_event, self._forms.commission, _VOUCHED_FRFS
        )
        _log.info("%s is commissioned again, and gains a new baseline", self._config.member)
        return event

    def judge(self, frf: Frf, faults: tuple[str, ...]) -> tuple[FrfMessage, Alarm | None]:
        config, forms, before = self._config, self._forms, self.memory.alarm
        self.memory = replace(self.memory, sequence=self.memory.sequence + 1)
        score, event = self._score(frf), None
        vouched = 0 if forms.baseline_frfs else self.memory.vouched
        self.memory = replace(self.memory, vouched=max(vouched - 1, 0))
        if score and forms.form and not vouched:
            after = advance(before, score, self.memory.sequence, config.alarm, forms.form.model.false_alarm_rate)
            changed = after.severity != before.severity
            story = retell(self.memory.story, score, changed) if after.severity else Story()
            if changed or (story.told != self.memory.story.told and config.alarm.rule == "cusum"):
                event = self._event(before, after, score.explain(), score)
            self.memory = replace(self.memory, alarm=after, story=story, last_event=event or self.memory.last_event)
        # A newcomer that is unlike the fleet must not make that its baseline.
        stranger = bool(score and score.factors and score.novel and score.reference == "fleet" and not vouched)
        with np.errstate(over="ignore"):
            values = frf.values.astype(np.complex64)
        values[~np.isfinite(values)] = 0  # where there was next to no force
        message = FrfMessage(
            id=secrets.token_hex(12),
            member=config.member,
            sequence=self.memory.sequence,
            time=now(),
            first_line=config.lines[0],
            spacing_hz=config.sensor.rate_hz / config.frf.block,
            values=values,
            coherence=np.asarray(frf.coherence, dtype=np.float32),
            channels=frf.channels,
            units=frf.units,
            window=frf.window,
            averages=frf.averages or 1.0,
            temperature_c=frf.temperature_c,
            faults=faults,
            commission=self.memory.commission,
            form_version=forms.version if score else None,
            score=score,
            healthy=not (faults or stranger or self.problem) and is_quiet(self.memory.alarm, config.alarm),
        )
        return message, event

    def _score(self, frf: Frf) -> Score | None:
        score, problem = None, None
        try:
            score = self._forms.scorer(frf) if self._forms.scorer else None
            if score and not np.isfinite([score.neg_log_evidence, score.threshold, score.surprise]).all():
                raise ArithmeticError("the evidence is not a finite number")
        except Exception as error:  # a scorer plugin may raise anything
            score, problem = None, f"cannot score: {error}"[:900]
        if problem and problem != self.problem:
            _log.error("%s %s", self._config.member, problem)
        self.problem = problem
        return score

    def _event(self, before: AlarmState, after: AlarmState, text: str, score: Score | None) -> Alarm:
        return Alarm(
            id=secrets.token_hex(12),
            member=self._config.member,
            state="raised" if after.severity else "cleared",
            severity=after.severity or before.severity or "warning",
            text=text[:900],
            time=now(),
            neg_log_evidence=score.neg_log_evidence if score else None,
            threshold=score.threshold if score else None,
            form_version=self._forms.version,
            sequence=self.memory.sequence,
            since_sequence=(after if after.severity else before).since_sequence,
        )
