"""One member's watch: each score moves its alarm and its advisory, and says whether the measurement may be learnt."""

from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from fleetform._form.score import Score, fall_in_sds
from fleetform._watch.advisory import CLEARED, AdvisoryState, advance_advisory, advisory_text
from fleetform._watch.alarm import AlarmRule, AlarmState, Pace, Story, advance, is_quiet, retell
from fleetform._watch.learning import Standing

_A_TRACE_OF_ICE_SDS = 1.5  # a fall in frost of this much is not learnt, though it is too small for an advisory


class Vigil(Struct, frozen=True):
    alarm: AlarmState = AlarmState()
    story: Story = Story()
    advisory: AdvisoryState = AdvisoryState()


class Observation(NamedTuple):
    """A text is there if the alarm, or the advisory, is to be announced."""

    vigil: Vigil
    alarm_text: str | None
    advisory_text: str | None


def observe(
    before: Vigil, score: Score, sequence: int, rule: AlarmRule, false_alarm_rate: float, pace: Pace | None
) -> Observation:
    """The watch after one more score, and what to announce. Only a form in service has a `pace`."""
    alarm = advance(before.alarm, score, sequence, rule, false_alarm_rate, pace)
    changed = alarm.severity != before.alarm.severity
    story = retell(before.story, score, changed) if alarm.severity else Story()
    announce = changed or (story.told != before.story.told and rule.rule == "cusum")
    advisory = advance_advisory(before.advisory, score, rule, pace) if pace else AdvisoryState()
    if alarm.severity and not score.sisters and not before.advisory.cause:  # its own damage is no sign of ice
        advisory = AdvisoryState()
    advice = None
    if advisory.cause != before.advisory.cause:
        advice = advisory_text(advisory.cause, score) if advisory.cause else CLEARED
    # The measurement that tips the evidence need not be novel by itself, and the alarm must still say what changed.
    text = replace(score, novel=score.novel or bool(alarm.severity)).explain() if announce else None
    return Observation(Vigil(alarm, story, advisory), text, advice)


def standing_of(vigil: Vigil, score: Score | None, rule: AlarmRule) -> Standing:
    """Of the measurement that has just been observed, or that was not judged, if it has no `score`."""
    if vigil.advisory.cause or vigil.advisory.evidence >= rule.raise_at / 2:
        return Standing.SHARED
    if not is_quiet(vigil.alarm, rule):
        unfamiliar = score and score.reference == "member" and score.conditions_outside_range
        return Standing.SUSPECT_IN_NEW_SEASON if unfamiliar else Standing.SUSPECT
    if score is None:
        return Standing.TAKEN_ON_TRUST
    if score.missing_modes and not score.modes:  # a calm must not take the place of a measurement that has something
        return Standing.UNFIT
    if score.frost and score.reference == "member" and fall_in_sds(score) > _A_TRACE_OF_ICE_SDS:
        return Standing.SHARED
    if score.reference == "member":
        return Standing.QUIET
    # A newcomer that is unlike the fleet must not make that its baseline.
    return Standing.SUSPECT if score.factors and score.novel else Standing.TAKEN_ON_TRUST
