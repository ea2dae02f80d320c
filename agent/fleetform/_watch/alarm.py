"""From scores to alarms: a CUSUM of each FRF's surprise, which is exponential with mean 1 while all is well.

    S ← clip(S + min(surprise − allowance, 0.45 raise_at), 0, 2 raise_at)

An alarm is raised at S ≥ raise_at, which takes three FRFs at least, and cleared only when S is back at 0.
"""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct

from fleetform._form.score import Score, cause

Severity = Literal["warning", "minor", "major", "critical"]
_FRFS_TO_RETELL = 3
_RANK = (None, "warning", "minor", "major", "critical")


class AlarmRule(Struct, frozen=True):
    """The `[alarm]` table. The rule "single" is the paper's: each novel FRF raises, and each normal one clears."""

    rule: Literal["cusum", "single"] = "cusum"
    allowance: Annotated[float, Meta(gt=1, le=1e6)] = 3.0
    raise_at: Annotated[float, Meta(gt=0, le=1e6)] = 20.0
    gross: Annotated[float, Meta(gt=0)] = 50.0


class AlarmState(Struct, frozen=True):
    evidence: float = 0.0
    since_sequence: int = 0
    severity: Severity | None = None  # None unless raised
    against_itself: bool = False  # whether its own baseline raised it


class Story(Struct, frozen=True):
    """The causes that a standing alarm has been given, and the run of FRFs that point to another."""

    told: tuple[str | None, ...] = ()
    rival: str | None = None
    rival_frfs: int = 0


def retell(story: Story, score: Score, announced: bool) -> Story:
    """`told` grows when the alarm should go out again: the FRF that raised it may have caught the damage halfway."""
    found = cause(score)
    if not score.novel or found in story.told:
        return Story(story.told)
    run = story.rival_frfs + 1 if found == story.rival else 1
    return Story((*story.told, found)) if announced or run >= _FRFS_TO_RETELL else Story(story.told, found, run)


def advance(state: AlarmState, score: Score, sequence: int, rule: AlarmRule, false_alarm_rate: float) -> AlarmState:
    """The state after one more FRF. While an alarm stands, its severity can only rise."""
    since = state.since_sequence if state.evidence or state.severity else sequence
    gross = score.surprise >= rule.gross
    against_itself = state.against_itself or score.reference == "member"
    if rule.rule == "single":
        severity: Severity = "critical" if gross or state.severity == "critical" else "major"
        return AlarmState(0.0, since, severity) if score.novel else AlarmState()
    allowance = rule.allowance
    if score.reference == "fleet":  # a member that is merely unusual is so every time, which is no new evidence
        allowance = max(allowance, -math.log(false_alarm_rate))
    step = min(score.surprise - allowance, 0.45 * rule.raise_at)
    lost_baseline = state.against_itself and score.reference == "fleet"
    if state.severity and (
        score.temperature_outside_range or score.temperature_missing or score.missing_channels or lost_baseline
    ):
        step = max(step, 0.0)  # seeing less is no sign of recovery
    evidence = 2 * rule.raise_at if gross else min(max(state.evidence + step, 0.0), 2 * rule.raise_at)
    if not evidence:
        return AlarmState()
    reached: Severity | None = None
    if gross:
        reached = "critical"
    elif evidence >= 2 * rule.raise_at:
        reached = "major" if score.reference == "member" else "minor"
    elif evidence >= rule.raise_at:
        reached = "minor" if score.reference == "member" else "warning"
    return AlarmState(evidence, since, max(state.severity, reached, key=_RANK.index), against_itself)


def is_quiet(state: AlarmState, rule: AlarmRule) -> bool:
    """Whether FRFs may be learnt from. One novel FRF does not count against that: healthy data has a tail too."""
    return state.severity is None and state.evidence < rule.raise_at / 2
