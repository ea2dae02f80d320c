"""From scores to alarms: a CUSUM of each measurement's surprise, which is about exponential with mean 1 when healthy.

    S ← clip(S + min(weight · (surprise − allowance), 0.45 raise_at), 0, 2 raise_at)

The surprise comes from `_form.evidence`, less what `_form.service.blame` puts down to sisters or ice.
An alarm is raised at S ≥ raise_at, which takes three measurements at least, and cleared only when S is back at 0.

A surprise of `gross` or more is the exception. In service it may be a mis-tracked mode, or a gust that sisters missed,
so it only takes the largest step. Under any other form it raises the alarm at once.

In service, errors last for hours. So the weight counts time, not FRFs, and the allowance is raised by the surprise
that slow scatter can keep up. Once an alarm stands, the plain allowance holds again, so that it does not flap.
"""

import math
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from fleetform._form.score import Score, cause, fall_in_sds
from fleetform._units import HOUR_S

Severity = Literal["warning", "minor", "major", "critical"]
_FRFS_TO_RETELL = 3  # in a row must point to another cause, as so many must to raise an alarm
_CEILING = 2  # times `raise_at`: S stops there, so that an alarm can clear soon after its cause has gone
_LARGEST_STEP = 0.45  # of `raise_at`: two odd measurements in a row, such as a mis-tracked mode, raise nothing
_FULL_WEIGHT_S = 1800.0  # measurements closer than this share their say
_HIDDEN_BY_SHARED = 8.0  # a change of the whole group that is this much more surprising widens the test of a member
_LONGEST_SUNSHINE_S = 12 * HOUR_S
_MUCH_WIDER = 1.5  # than when the alarm was raised: a change that was just enough then would now pass
_NOT_QUITE_NORMAL = 3.0  # a surprise that one healthy measurement in 20 reaches
_RANK = (None, "warning", "minor", "major", "critical")


class AlarmRule(Struct, frozen=True):
    """The `[alarm]` table. The rule "single" is the paper's: each novel FRF raises, and each normal one clears."""

    rule: Literal["cusum", "single"] = "cusum"
    allowance: Annotated[float, Meta(gt=1, le=1e6)] = 3.0
    raise_at: Annotated[float, Meta(gt=0, le=1e6)] = 20.0
    gross: Annotated[float, Meta(gt=0)] = 50.0


class Pace(NamedTuple):
    """How one measurement counts under a form in service."""

    step_s: float  # since the one before
    slow_allowance: float  # the form's, from `fleetform_server._training.service.allowance`

    @property
    def weight(self) -> float:
        return min(self.step_s / _FULL_WEIGHT_S, 1.0)


class AlarmState(Struct, frozen=True):
    evidence: float = 0.0  # the running sum S; it has nothing to do with a score's `neg_log_evidence`
    since_sequence: int = 0  # the measurement at which S left 0
    severity: Severity | None = None  # None unless raised
    against_itself: bool = False  # whether its own baseline raised it
    among_sisters: bool = False  # whether sisters were heard when it was raised
    sd_percent: float = 0.0  # how wide the prediction was then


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


def accumulate(evidence: float, surprise: float, allowance: float, weight: float, rule: AlarmRule) -> float:
    """S after one more measurement. A gross surprise takes the largest step, however soon it comes."""
    step = math.inf if surprise >= max(rule.gross, allowance) else weight * (surprise - allowance)
    return min(max(evidence + min(step, _LARGEST_STEP * rule.raise_at), 0.0), _CEILING * rule.raise_at)


def out_of_the_sun(surprise: float, score: Score, allowance: float, rule: AlarmRule, pace: Pace) -> float:
    """What the sun could explain counts only so much that it must outlast a day's sunshine to raise anything.

    `slowest` is the surprise that takes S from 0 to `raise_at` in just that time.
    """
    if score.surprise_beyond_sun is None:
        return surprise
    slowest = allowance + rule.raise_at * max(pace.step_s, _FULL_WEIGHT_S) / _LONGEST_SUNSHINE_S
    return min(surprise, max(score.surprise_beyond_sun, slowest))


def _widest_sd_percent(score: Score) -> float:
    return max([mode.frequency_sd_percent for mode in score.modes], default=0.0)


def _frost_hides(state: AlarmState, score: Score) -> bool:
    """Frost may widen the prediction, stiffen a damaged member back to it, or pass the damage off as ice."""
    widened = _widest_sd_percent(score) > _MUCH_WIDER * state.sd_percent
    return widened or fall_in_sds(score) < -1 or score.shared_surprise > _NOT_QUITE_NORMAL


def _sees_less(state: AlarmState, score: Score) -> bool:
    """Whether a standing alarm's cause could have gone out of sight, which is no sign of recovery."""
    return bool(
        score.temperature_outside_range
        or score.temperature_missing
        or score.conditions_outside_range
        or score.conditions_missing
        or score.missing_channels
        or score.missing_modes
        or (score.frost and not score.sisters and _frost_hides(state, score))
        or score.shared_surprise > score.surprise + _HIDDEN_BY_SHARED
        or (state.against_itself and score.reference == "fleet")
        or (state.among_sisters and not score.sisters)
    )


def advance(
    state: AlarmState, score: Score, sequence: int, rule: AlarmRule, false_alarm_rate: float, pace: Pace | None = None
) -> AlarmState:
    """The state after one more FRF. While an alarm stands, its severity can only rise."""
    since = state.since_sequence if state.evidence or state.severity else sequence
    if rule.rule == "single":
        is_critical = score.surprise >= rule.gross or state.severity == "critical"
        return AlarmState(0.0, since, "critical" if is_critical else "major") if score.novel else AlarmState()
    evidence = _running_sum(state, score, rule, false_alarm_rate, pace)
    if not evidence:
        return AlarmState()
    return AlarmState(
        evidence=evidence,
        since_sequence=since,
        severity=max(state.severity, _severity(evidence, score, rule), key=_RANK.index),
        against_itself=state.against_itself or score.reference == "member",
        among_sisters=state.among_sisters if state.severity else bool(score.sisters),
        sd_percent=state.sd_percent if state.severity else _widest_sd_percent(score),
    )


def _running_sum(state: AlarmState, score: Score, rule: AlarmRule, false_alarm_rate: float, pace: Pace | None) -> float:
    """S after this score. Only a form in service has a `pace`."""
    allowance = rule.allowance + (pace.slow_allowance if pace and not state.severity else 0.0)
    if score.reference == "fleet":  # a member that is merely unusual is so every time, which is no new evidence
        allowance = max(allowance, -math.log(false_alarm_rate))
    if pace:
        surprise = score.surprise if score.sisters else out_of_the_sun(score.surprise, score, allowance, rule, pace)
        evidence = accumulate(state.evidence, surprise, allowance, pace.weight, rule)
    elif score.surprise >= rule.gross:
        evidence = _CEILING * rule.raise_at
    else:
        evidence = accumulate(state.evidence, score.surprise, allowance, 1.0, rule)
    return max(evidence, state.evidence) if state.severity and _sees_less(state, score) else evidence


def _severity(evidence: float, score: Score, rule: AlarmRule) -> Severity | None:
    """What this sum and score reach. A newcomer, which is judged only against the fleet, gets one grade less."""
    if evidence < rule.raise_at:
        return None
    if score.surprise >= rule.gross:
        return "critical"
    if evidence >= _CEILING * rule.raise_at:
        return "major" if score.reference == "member" else "minor"
    return "minor" if score.reference == "member" else "warning"


def is_quiet(state: AlarmState, rule: AlarmRule) -> bool:
    """Whether FRFs may be learnt from. One novel FRF does not count against that: healthy data has a tail too."""
    return state.severity is None and state.evidence < rule.raise_at / 2
