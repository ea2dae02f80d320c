"""Whose change is it? Splitting a score into what is the member's own, and what the weather or its group explains.

The odd one out is the damaged one, unless it is the only one that has not moved. The thresholds here are all
surprises, and so are these:

    alone          of a member against its own baseline, as `ServiceModel.score` gives it
    disagreement   of the difference between two members' changes of frequency, from `sisters.differences`
    own            what is put down to the member. It replaces `alone` in the score, and goes on to the alarm
    shared         what is put down to the group or to ice, and goes on to the advisory
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from fleetform._form.score import FactorScore, ModeChange, Score, worst_of
from fleetform._form.service.excuses import Excuses
from fleetform._modes.factors import FREQUENCY

MOST_SISTERS = 8  # that are heard; more would add cost, and next to no certainty
_NOTICEABLE = 4.0  # one healthy measurement in 50 does worse
_DISAGREE = 6.0  # one healthy pair in 400 does worse
_MOVED = 8.0  # one healthy measurement in 3,000 does worse
# Two differences from one member correlate by ½. That both are large is rarer than one, by 2 / (1 + ½) in the exponent.
_TWO_WITNESSES = 4 / 3
_TIE_BREAK = 2.0  # of two that disagree, one is blamed by up to so many times what its `alone` has over the other's


class Sister(NamedTuple):
    """One that was heard lately, and is not in alarm."""

    member: str
    surprises: Sequence[float]  # of each of her factors, against her own baseline
    disagreement: float
    change: Sequence[float]  # this member's less hers, in log frequency, for each mode; NaN if either lacks it
    sd: Sequence[float]  # of that change

    @property
    def alone(self) -> float:
        """The surprise of her frequencies."""
        return self.surprises[FREQUENCY]


def in_order_of_hearing(member: str, group: Iterable[str]) -> list[str]:
    """The others, from the name that follows the member's own. It listens to the first MOST_SISTERS that speak."""
    return sorted(set(group) - {member}, key=lambda name: (name < member, name))


def apportion(score: Score, sisters: Sequence[Sister], excuses: Excuses, false_alarm_rate: float) -> Score:
    """The `score` of a member that has a baseline, with its `shared_surprise` taken out. There may be no `sisters`."""
    frequency, *others = score.factors
    witnesses = _witnesses(sisters, frequency.surprise)
    own = _own_frequency(frequency.surprise, witnesses, excuses, score.frost)
    shared = _shared_frequency(frequency.surprise, own, witnesses, score.frost)
    factors = [_with_surprise(frequency, own, false_alarm_rate)]

    # Sisters do not compare the other factors' values. Each is excused whole if all of them, or else frost, explain it.
    for number, factor in enumerate(others, 1):
        theirs = [each.surprises[number] for each in sisters]
        if factor.surprise > _NOTICEABLE and (min(theirs) > _NOTICEABLE if theirs else score.frost):
            factors.append(_with_surprise(factor, 0.0, false_alarm_rate))
            shared = max(shared, min([factor.surprise, *theirs]))
        else:
            factors.append(factor)

    deciding = min(witnesses, key=lambda each: abs(each.disagreement - own), default=None)
    return replace(
        score,
        **worst_of(factors),
        modes=_against(score, deciding) if deciding else score.modes,
        sisters=tuple([each.member for each in witnesses]),
        shared_surprise=shared,
        surprise_beyond_sun=max([excuses.beyond_sun, *[each.surprise for each in others]]),
    )


def _witnesses(sisters: Sequence[Sister], alone: float) -> Sequence[Sister]:
    """A sister that differs from this member because she has moved further can neither accuse nor clear it.

    Unless several stand above it: that they all have risen, and it has fallen back, is likelier than damage to each.
    """
    odd = [each for each in sisters if each.disagreement > _DISAGREE and each.alone > max(_MOVED, alone)]
    if not odd or (len(odd) > 1 and all(map(_is_above, odd))):
        return sisters
    return [each for each in sisters if each not in odd]


def _is_above(sister: Sister) -> bool:
    """Whether her frequencies have risen more, or fallen less, than this member's."""
    return sum(change / sd for change, sd in zip(sister.change, sister.sd, strict=True) if not math.isnan(change)) < 0


def _own_frequency(alone: float, witnesses: Sequence[Sister], excuses: Excuses, frost: bool) -> float:
    """The surprise of its frequencies that is put down to the member. It depends on how many witnesses there are.

    none   the member by itself. In frost, ice may lower its surprise. Otherwise the test without the sun, which has a
           tail of its own, may raise it. The sun excuses nothing here, but later, in `_watch.alarm.out_of_the_sun`.
    one    their disagreement, as far as this member is the more surprising of the two.
    more   the disagreement that most of them reach. One that has not moved, and stands above it, can accuse it too.
    """
    by_itself = min(alone, excuses.beyond_ice) if frost else max(alone, excuses.beyond_sun)
    if not witnesses:
        return by_itself
    if len(witnesses) == 1:
        (sister,) = witnesses
        return min(sister.disagreement, max(_TIE_BREAK * (alone - sister.alone), _NOTICEABLE))
    majority = _TWO_WITNESSES * sorted([each.disagreement for each in witnesses])[(len(witnesses) - 1) // 2]
    unmoved = [each for each in witnesses if each.alone < _NOTICEABLE and _is_above(each)]
    return max([majority, *[min(each.disagreement, by_itself) for each in unmoved]])


def _shared_frequency(alone: float, own: float, witnesses: Sequence[Sister], frost: bool) -> float:
    """The least surprise in the group, if any witness agrees with the member. In frost, only those that agree count.

    Without witnesses, it is a change in frost that is not put down to the member.
    """
    if not witnesses:
        return alone if frost and own < _MOVED else 0.0
    agreeing = [each for each in witnesses if each.disagreement < _DISAGREE]
    if not agreeing:
        return 0.0
    return min([alone, *[each.alone for each in (agreeing if frost else witnesses)]])


def _with_surprise(factor: FactorScore, surprise: float, false_alarm_rate: float) -> FactorScore:
    """Its evidence then stands as far above its threshold as this surprise does above that of a novel FRF."""
    if surprise == factor.surprise:
        return factor
    return FactorScore(
        factor.name, factor.threshold + surprise + math.log(false_alarm_rate), factor.threshold, surprise
    )


def _against(score: Score, sister: Sister) -> tuple[ModeChange, ...]:
    """The modes, each with its difference from the sister whose word counted."""
    rows = enumerate(zip(sister.change, sister.sd, strict=True), 1)
    found = [pair for number, pair in rows if number not in score.missing_modes]
    return tuple(
        [
            mode
            if math.isnan(change)
            else replace(mode, against_sisters_percent=100 * change, against_sisters_sd_percent=100 * sd)
            for mode, (change, sd) in zip(score.modes, found, strict=True)
        ]
    )
