"""Whose change is it? Splitting a score into what is the member's own, and what the weather or its group explains.

The odd one out is the damaged one, unless it is the only one that has not moved. All numbers here are surprises.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from fleetform._form.score import FactorScore, ModeChange, Score, worst_of
from fleetform._form.service.excuses import Excuses

MOST_SISTERS = 8  # that are heard; more would add cost, and next to no certainty
_NOTICEABLE = 4.0  # one healthy measurement in 50 does worse
_DISAGREE = 6.0  # one healthy pair in 400 does worse
_MOVED = 8.0  # one healthy measurement in 3,000 does worse
# Two differences from one member correlate by ½. That both are large is rarer than one, by 2 / (1 + ½) in the exponent.
_TWO_WITNESSES = 4 / 3
_TIE_BREAK = 2.0  # of two that differ, the one that is this many times less surprising than the difference is spared


class Sister(NamedTuple):
    """One that was heard lately, and is not in alarm."""

    member: str
    alone: Sequence[float]  # of each of her factors, against her own baseline
    difference: float  # of her frequencies from this member's
    change: Sequence[float]  # this member's less hers, in log frequency, for each mode; NaN if either lacks it
    sd: Sequence[float]


def in_order_of_hearing(member: str, group: Iterable[str]) -> list[str]:
    """The others, from the name that follows the member's own. It listens to the first MOST_SISTERS that speak."""
    return sorted(set(group) - {member}, key=lambda name: (name < member, name))


def apportion(alone: Score, sisters: Sequence[Sister], excuses: Excuses, false_alarm_rate: float) -> Score:
    """The score of a member that has a baseline, with its `shared_surprise` taken out."""
    frequency, *others = alone.factors
    witnesses = _witnesses(sisters, frequency.surprise)
    own = _own_frequency(frequency.surprise, witnesses, excuses, alone.frost)
    shared = _shared_frequency(frequency.surprise, own, witnesses, alone.frost)
    factors = [_with_surprise(frequency, own, false_alarm_rate)]
    for number, factor in enumerate(others, 1):
        theirs = [each.alone[number] for each in sisters]
        is_shared = factor.surprise > _NOTICEABLE and (min(theirs) > _NOTICEABLE if theirs else alone.frost)
        factors.append(_with_surprise(factor, 0.0, false_alarm_rate) if is_shared else factor)
        shared = max(shared, min([factor.surprise, *theirs])) if is_shared else shared
    return replace(
        alone,
        **worst_of(factors),
        modes=_against(alone, min(witnesses, key=lambda each: abs(each.difference - own)))
        if witnesses
        else alone.modes,
        sisters=tuple([each.member for each in witnesses]),
        shared_surprise=shared,
        surprise_beyond_sun=max([excuses.beyond_sun, *[each.surprise for each in others]]),
    )


def _witnesses(sisters: Sequence[Sister], moved: float) -> Sequence[Sister]:
    """A sister that differs from this member because she has moved further can neither accuse nor clear it.

    Unless several stand above it: that they all have risen, and it has fallen back, is likelier than damage to each.
    """
    odd = [each for each in sisters if each.difference > _DISAGREE and each.alone[0] > max(_MOVED, moved)]
    if not odd or (len(odd) > 1 and all(map(_is_above, odd))):
        return sisters
    return [each for each in sisters if each not in odd]


def _is_above(sister: Sister) -> bool:
    return sum(change / sd for change, sd in zip(sister.change, sister.sd, strict=True) if not math.isnan(change)) < 0


def _own_frequency(moved: float, witnesses: Sequence[Sister], excuses: Excuses, frost: bool) -> float:
    by_itself = min(moved, excuses.beyond_ice) if frost else max(moved, excuses.beyond_sun)
    if not witnesses:
        return by_itself
    if len(witnesses) == 1:  # no majority, so the law says which of the two it is
        (sister,) = witnesses
        return min(sister.difference, max(_TIE_BREAK * (moved - sister.alone[0]), _NOTICEABLE))
    majority = _TWO_WITNESSES * sorted([each.difference for each in witnesses])[(len(witnesses) - 1) // 2]
    unmoved = [min(each.difference, by_itself) for each in witnesses if each.alone[0] < _NOTICEABLE and _is_above(each)]
    return max([majority, *unmoved])


def _shared_frequency(moved: float, own: float, witnesses: Sequence[Sister], frost: bool) -> float:
    if not witnesses:
        return moved if frost and own < _MOVED else 0.0
    agreeing = [each.alone[0] for each in witnesses if each.difference < _DISAGREE]
    if not agreeing:
        return 0.0
    return min([moved, *(agreeing if frost else (each.alone[0] for each in witnesses))])


def _with_surprise(factor: FactorScore, surprise: float, false_alarm_rate: float) -> FactorScore:
    """Its evidence then stands as far above its threshold as this surprise does above that of a novel FRF."""
    if surprise == factor.surprise:
        return factor
    return FactorScore(
        factor.name, factor.threshold + surprise + math.log(false_alarm_rate), factor.threshold, surprise
    )


def _against(alone: Score, sister: Sister) -> tuple[ModeChange, ...]:
    """The modes, each with its difference from the sister whose word counted."""
    rows = enumerate(zip(sister.change, sister.sd, strict=True), 1)
    found = [pair for number, pair in rows if number not in alone.missing_modes]
    return tuple(
        [
            mode
            if math.isnan(change)
            else replace(mode, against_sisters_percent=100 * change, against_sisters_sd_percent=100 * sd)
            for mode, (change, sd) in zip(alone.modes, found, strict=True)
        ]
    )
