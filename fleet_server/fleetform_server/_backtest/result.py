"""What a replay notes down: its events, and its verdict on each row."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._form.score import Score
from fleetform._form.service.sisters import Readings
from fleetform._messages.payloads import summary_of
from fleetform._watch.advisory import Cause
from fleetform._watch.alarm import Severity
from fleetform._watch.learning import Standing


class Event(Struct, frozen=True, omit_defaults=True):
    """An alarm (`structure`) has `member` and `severity`. An advisory (`shared`) has `group`, and `cause` if raised."""

    time: datetime
    kind: Literal["structure", "shared"]
    state: Literal["raised", "cleared"]
    text: str
    member: str | None = None
    severity: Severity | None = None
    group: str | None = None
    cause: Cause | None = None

    def summary(self) -> str:
        """One line for people."""
        return summary_of(self.kind, self.state, self.severity, self.text)


def alarm_event(time_s: float, member: str, severity: Severity | None, before: Severity | None, text: str) -> Event:
    time = datetime.fromtimestamp(time_s, UTC)
    return Event(time, "structure", "raised" if severity else "cleared", text, member, severity or before)


def advisory_event(time_s: float, group: str, cause: Cause | None, text: str) -> Event:
    time = datetime.fromtimestamp(time_s, UTC)
    return Event(time, "shared", "raised" if cause else "cleared", text, group=group, cause=cause)


class Trace(NamedTuple):
    """What was made of each of n rows. Numbers are NaN for one that was not judged."""

    standing: np.ndarray
    surprise: np.ndarray
    shared_surprise: np.ndarray
    change_percent: np.ndarray  # (n, M): of each frequency, from its prediction
    sd_percent: np.ndarray  # (n, M)

    @classmethod
    def blank(cls, count: int, modes: int) -> "Trace":
        surprises, changes = np.full((2, count), np.nan, np.float32), np.full((2, count, modes), np.nan, np.float32)
        return cls(np.zeros(count, np.int8), surprises[0], surprises[1], changes[0], changes[1])

    def note(self, row: int, score: Score, standing: Standing) -> None:
        self.standing[row] = standing
        self.surprise[row], self.shared_surprise[row] = score.surprise, score.shared_surprise

    def note_frequencies(self, rows: np.ndarray, told: Readings, scores: Sequence[Score]) -> None:
        self.change_percent[rows] = np.where(told.present, 100 * np.expm1(told.change), np.nan)
        sd_percent = np.full(told.present.shape, np.nan)
        sd_percent[told.present] = [mode.frequency_sd_percent for score in scores for mode in score.modes]
        self.sd_percent[rows] = sd_percent
