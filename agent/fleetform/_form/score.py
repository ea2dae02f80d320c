"""The verdict on one FRF."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from fleetform._modes.factors import TRAITS
from fleetform._signals.conditions import TEMPERATURE

Finite = Annotated[float, Meta(ge=-1e300, le=1e300)]
Positive = Annotated[float, Meta(gt=0, le=1e300)]
Change = Annotated[float, Meta(gt=-100, le=1e300)]  # in percent
Reference = Literal["fleet", "member"]
_WORTH_A_WORD = 8.0  # a shared surprise that one healthy measurement in 3,000 reaches
_MODAL = ("frequency", "damping")
_WORDS: dict[str | None, str] = {each.name: each.words for each in TRAITS if each.name not in _MODAL}


class FactorScore(Struct, frozen=True):
    """One factor of the evidence, against its own share of the false-alarm rate."""

    name: str
    neg_log_evidence: Finite
    threshold: Finite
    surprise: Finite


class ModeChange(Struct, frozen=True):
    """A mode as measured, and how far that is from what was expected. `_sd` is the healthy scatter of the change.

    A mode table may have no damping. The frequency's change against a sister's is there if one was heard.
    """

    natural_frequency_hz: Positive
    frequency_change_percent: Change
    frequency_sd_percent: Positive
    damping_ratio: Positive | None = None
    damping_change_percent: Change | None = None
    damping_sd_percent: Positive | None = None
    against_sisters_percent: Finite | None = None
    against_sisters_sd_percent: Positive | None = None


class Score(Struct, frozen=True, kw_only=True):
    """`novel` is `neg_log_evidence > threshold`. `surprise` is −ln of the chance that a healthy FRF scores worse.

    `component` is the most probable component, counted from 0. Only a `fleet` form fills the fields after it, and
    its `neg_log_evidence` and `threshold` are those of `factor`, the factor that stands worst.

    `frost` says that it freezes, or did lately. An agent or a backtest judges a member against its `sisters` too. What
    they share, or ice may explain, is then left out of `surprise`, and stands in `shared_surprise`.
    `surprise_beyond_sun` is that of the member alone, if the sun may have warmed it beyond its thermometer.
    """

    neg_log_evidence: Finite
    threshold: Finite
    novel: bool
    surprise: Finite
    component: int
    reference: Reference = "fleet"
    factor: str | None = None
    factors: Annotated[tuple[FactorScore, ...], Meta(max_length=16)] = ()
    modes: Annotated[tuple[ModeChange, ...], Meta(max_length=256)] = ()
    temperature_outside_range: bool = False
    temperature_missing: bool = False
    missing_channels: tuple[str, ...] = ()
    missing_modes: tuple[int, ...] = ()  # counted from 1
    conditions_outside_range: tuple[str, ...] = ()
    conditions_missing: tuple[str, ...] = ()
    frost: bool = False
    sisters: tuple[str, ...] = ()
    shared_surprise: Finite = 0.0
    surprise_beyond_sun: Finite | None = None

    def explain(self) -> str:
        """What changed, in a few plain words."""
        against = "its own baseline" if self.reference == "member" else "the fleet"
        if self.missing_modes and not self.modes:
            return "not judged, since no mode was measured"
        if not self.novel:
            words = f"consistent with {'its sisters' if self.sisters else against}"
            if self.shared_surprise > _WORTH_A_WORD:
                words = f"{words}, who have all changed" if self.sisters else "changed, as frost or ice may explain"
        elif (told := cause(self)) in _MODAL and self.modes:
            mode = most_changed(self)
            words = f"{told} of the {expected_hz(mode):.4g} Hz mode is {_change_in_words(mode, told, against)}"
            if told != self.factor:
                words += f"; {_WORDS.get(self.factor, self.factor)} differs too"
        else:
            words = f"{_WORDS.get(self.factor, 'the FRF')} differs from {against}"
        return "; ".join([words, *_caveats(self)])


def _change_in_words(mode: ModeChange, factor: str | None, against: str) -> str:
    if factor == "damping":
        return f"{mode.damping_change_percent:+z.0f}% ± {mode.damping_sd_percent:.0f}% against {against}"
    words = f"{mode.frequency_change_percent:+z.2f}% ± {mode.frequency_sd_percent:.2f}% against {against}"
    if mode.against_sisters_percent is None:
        return words
    difference = f"{mode.against_sisters_percent:+z.2f}% ± {mode.against_sisters_sd_percent:.2f}%"
    return f"{words}, and {difference} against its sisters"


def _caveats(score: Score) -> list[str]:
    outside = ["temperature"] * score.temperature_outside_range
    outside += [name for name in score.conditions_outside_range if name != TEMPERATURE]
    missing = ["temperature"] * score.temperature_missing
    missing += [name for name in score.conditions_missing if name != TEMPERATURE]
    caveats = [f"{name} outside the trained range" for name in outside]
    caveats += [f"no {name} to correct for" for name in missing]
    caveats += [f"judged without {', '.join(score.missing_channels)}"] if score.missing_channels else []
    return caveats + [f"mode {number} not measured" for number in score.missing_modes]


def worst_of(factors: Sequence[FactorScore]) -> dict[str, Any]:
    """The fields of a `Score` that its factors decide. Their surprises may still be below 0."""
    worst = max(factors, key=lambda each: (each.neg_log_evidence > each.threshold, each.surprise))
    return {
        "neg_log_evidence": worst.neg_log_evidence,
        "threshold": worst.threshold,
        "novel": worst.neg_log_evidence > worst.threshold,
        "surprise": max(worst.surprise, 0.0),
        "factor": worst.name,
        "factors": tuple([each if each.surprise >= 0 else replace(each, surprise=0.0) for each in factors]),
    }


def cause(score: Score) -> str | None:
    """The factor to tell of. A mode that moves upsets residue and shape too, and those alone would suggest a sensor."""
    novel = (each.name for each in score.factors if each.neg_log_evidence > each.threshold)
    return score.factor if score.factor in _MODAL else next((name for name in novel if name in _MODAL), score.factor)


def expected_hz(mode: ModeChange) -> float:
    return mode.natural_frequency_hz / (1 + mode.frequency_change_percent / 100)


def most_changed(score: Score) -> ModeChange:
    """The mode that has moved most for its uncertainty: in frequency, unless the cause is damping."""

    def in_damping(mode: ModeChange) -> float:
        return abs(mode.damping_change_percent or 0) / (mode.damping_sd_percent or 1)

    def in_frequency(mode: ModeChange) -> float:
        if mode.against_sisters_percent is not None and mode.against_sisters_sd_percent:
            return abs(mode.against_sisters_percent) / mode.against_sisters_sd_percent
        return abs(mode.frequency_change_percent) / mode.frequency_sd_percent

    return max(score.modes, key=in_damping if cause(score) == "damping" else in_frequency)


def fall_in_sds(score: Score) -> float:
    """How far the frequencies lie below their prediction, on average, in standard deviations."""
    rises = [mode.frequency_change_percent / mode.frequency_sd_percent for mode in score.modes]
    return -sum(rises) / max(len(rises), 1)
