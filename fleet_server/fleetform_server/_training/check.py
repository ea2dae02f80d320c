"""Checking a new form on healthy measurements that it was not fitted to, before it goes out."""

import math
from collections import Counter
from collections.abc import Iterable

from msgspec import Struct

from fleetform._errors import WorkError
from fleetform._form.form import Model
from fleetform._form.score import Score
from fleetform._form.service.model import ServiceModel

_RATE_FACTOR, _CHANCE = 3, 1e-3  # refused if three times the false-alarm rate would flag so many once in 1,000 tries


class Validation(Struct, frozen=True):
    """How a form did on healthy FRFs that it was not fitted to."""

    frfs: int
    flagged: int
    allowed: int


def validate(model: Model, scores: Iterable[tuple[str, Score]]) -> Validation:
    """From members and their scores. Raises WorkError if too many are flagged."""
    from scipy import special  # not at the top, since `server status` needs `Validation`, and should start quickly

    members = [(member, _is_flagged(model, score)) for member, score in scores]
    flagged = Counter(member for member, flag in members if flag)
    rate = min(_RATE_FACTOR * model.false_alarm_rate, 0.9)
    allowed = next(count for count in range(len(members) + 1) if special.bdtrc(count, len(members), rate) <= _CHANCE)
    if flagged.total() > allowed:
        worst = ", ".join(f"{name} ({count})" for name, count in flagged.most_common(5))
        raise WorkError(
            f"the new form is refused: it flags {flagged.total()} of {len(members)} held-out healthy FRFs, and "
            f"at most {allowed} may be. Most are from {worst}. Inspect those members, and commission any that "
            "has rightly changed"
        )
    return Validation(len(members), flagged.total(), allowed)


def _is_flagged(model: Model, score: Score) -> bool:
    """In service the latest measurements share one error, so only what could raise an alarm counts."""
    if isinstance(model, ServiceModel):
        return (
            score.novel and not score.frost and score.surprise > model.slow_allowance - math.log(model.false_alarm_rate)
        )
    return score.novel
