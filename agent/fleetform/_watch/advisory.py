"""Advisories: what a whole group shares, or ice may explain, and the law does not.

The shared surprise mounts as an alarm's does. Each member keeps its own view, and the group's advisory follows theirs.
"""

from typing import Literal

from msgspec import Struct

from fleetform._form.score import Score, expected_hz, fall_in_sds
from fleetform._units import HOUR_S
from fleetform._watch.alarm import AlarmRule, Pace, accumulate, out_of_the_sun

Cause = Literal["ice", "outlasted", "unexplained"]
CLEARED = "the shared change has gone"
_STANDING_SHARE = 0.5  # of the slow allowance, while an advisory stands, so that it does not flap
_STILL_THERE_S = 3 * HOUR_S  # after the thaw, a change that lasts this long was not just the last of the ice


class AdvisoryState(Struct, frozen=True):
    evidence: float = 0.0  # the running sum of the shared surprise, as `alarm`'s S
    cause: Cause | None = None  # None unless raised
    thawed_s: float = 0.0  # for how long the change has been seen since the frost ended


def advance_advisory(state: AdvisoryState, score: Score, rule: AlarmRule, pace: Pace) -> AdvisoryState:
    """It mounts no higher than `raise_at`, so that it clears within hours of the ice."""
    if not state.evidence and score.shared_surprise <= rule.allowance:
        return state
    allowance = rule.allowance + pace.slow_allowance * (_STANDING_SHARE if state.cause else 1.0)
    shared = score.shared_surprise
    if not score.frost:
        shared = out_of_the_sun(shared, score, allowance, rule, pace)
    evidence = min(accumulate(state.evidence, shared, allowance, pace.weight, rule), rule.raise_at)
    if state.cause and (score.conditions_missing or score.reference == "fleet"):  # seeing less is no recovery
        evidence = max(evidence, state.evidence)
    if not evidence:
        return AdvisoryState()
    if not state.cause:
        return AdvisoryState(evidence, _first_cause(score) if evidence >= rule.raise_at else None)
    thawed_s = (
        0.0
        if score.frost or score.temperature_missing
        else state.thawed_s + pace.step_s * (score.shared_surprise > allowance)
    )
    outlasted = state.cause == "ice" and thawed_s >= _STILL_THERE_S
    return AdvisoryState(evidence, "outlasted" if outlasted else state.cause, thawed_s)


def _first_cause(score: Score) -> Cause:
    """Ice needs frost, and lowers the frequencies."""
    return "ice" if score.frost and fall_in_sds(score) > 1 else "unexplained"


def advisory_text(cause: Cause, score: Score) -> str:
    whose = "in all members of the group" if score.sisters else "in a member that has no sister to compare with"
    mode = max(
        score.modes, key=lambda each: abs(each.frequency_change_percent) / each.frequency_sd_percent, default=None
    )
    change = f"the vibration has changed {whose}"
    if mode and abs(mode.frequency_change_percent) > 2 * mode.frequency_sd_percent:
        change = f"frequency of the {expected_hz(mode):.4g} Hz mode is {mode.frequency_change_percent:+.2f}% {whose}"
    if cause == "ice":
        return f"{change}; it freezes or did lately, so ice is likely"
    if cause == "outlasted":
        return f"{change}; this has outlasted the frost, so inspect for damage"
    return f"{change}, and the weather does not explain it; inspect for damage, or for a condition that is not measured"


def is_news(standing: Cause | None, told: Cause | None) -> bool:
    """Whether a member's word changes its group's advisory. The first to raise, to clear or to see it last decides."""
    return (standing is None) != (told is None) or (standing, told) == ("ice", "outlasted")
