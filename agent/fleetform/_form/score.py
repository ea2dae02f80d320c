"""The verdict on one FRF."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Finite = Annotated[float, Meta(ge=-1e300, le=1e300)]
Positive = Annotated[float, Meta(gt=0, le=1e300)]
Change = Annotated[float, Meta(gt=-100, le=1e300)]  # in percent
Reference = Literal["fleet", "member"]
_MODAL = ("frequency", "damping")
_WORDS: dict[str | None, str] = {"residue": "mode shape or gain", "shape": "the shape of the FRF"}


class FactorScore(Struct, frozen=True):
    """One factor of the evidence, against its own share of the false-alarm rate."""

    name: str
    neg_log_evidence: Finite
    threshold: Finite
    surprise: Finite


class ModeChange(Struct, frozen=True):
    """A mode as measured, and how far that is from what was expected. `_sd` is the healthy scatter of the change."""

    natural_frequency_hz: Positive
    frequency_change_percent: Change
    frequency_sd_percent: Positive
    damping_ratio: Positive
    damping_change_percent: Change
    damping_sd_percent: Positive


class Score(Struct, frozen=True, kw_only=True):
    """`novel` is `neg_log_evidence > threshold`. `surprise` is −ln of the chance that a healthy FRF scores worse.

    `component` is the most probable component, counted from 0. Only a `fleet` form fills the fields after it, and
    its `neg_log_evidence` and `threshold` are those of `factor`, the factor that stands worst.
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

    def explain(self) -> str:
        """What changed, in a few plain words."""
        against = "its own baseline" if self.reference == "member" else "the fleet"
        if not self.novel:
            words = f"consistent with {against}"
        elif (told := cause(self)) in _MODAL and self.modes:
            mode = most_changed(self)
            change = f"{mode.frequency_change_percent:+.2f}% ± {mode.frequency_sd_percent:.2f}%"
            if told == "damping":
                change = f"{mode.damping_change_percent:+.0f}% ± {mode.damping_sd_percent:.0f}%"
            words = f"{told} of the {expected_hz(mode):.4g} Hz mode is {change} against {against}"
            if told != self.factor:
                words += f"; {_WORDS.get(self.factor, self.factor)} differs too"
        else:
            words = f"{_WORDS.get(self.factor, 'the FRF')} differs from {against}"
        if self.temperature_outside_range:
            words += "; temperature outside the trained range"
        if self.temperature_missing:
            words += "; no temperature to correct for"
        if self.missing_channels:
            words += f"; judged without {', '.join(self.missing_channels)}"
        return words


def cause(score: Score) -> str | None:
    """The factor to tell of. A mode that moves upsets residue and shape too, and those alone would suggest a sensor."""
    novel = (each.name for each in score.factors if each.neg_log_evidence > each.threshold)
    return score.factor if score.factor in _MODAL else next((name for name in novel if name in _MODAL), score.factor)


def expected_hz(mode: ModeChange) -> float:
    return mode.natural_frequency_hz / (1 + mode.frequency_change_percent / 100)


def most_changed(score: Score) -> ModeChange:
    """The mode that has moved most for its uncertainty: in frequency, unless the cause is damping."""
    if cause(score) == "damping":
        return max(score.modes, key=lambda mode: abs(mode.damping_change_percent) / mode.damping_sd_percent)
    return max(score.modes, key=lambda mode: abs(mode.frequency_change_percent) / mode.frequency_sd_percent)
