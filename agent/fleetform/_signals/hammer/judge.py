"""Whether a hit may be averaged, and if not, why."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fleetform._signals.hammer.finder import Hit
from fleetform._signals.hammer.overload import converter_step, flat_topped
from fleetform._signals.hammer.ringing import RingDown, remaining_share

_MOST_LEFTOVER = 0.03  # of a hit's response, in amplitude: about the error that it brings to that hit's peaks
_ABOVE_NOISE = 4.0  # in power; a level that is taken from a few samples scatters
_ANSWER = 2.0  # in power, over the level before or long after
_FAINT = 50.0  # times the force's noise or step
_MOST_OF_A_BLOCK = 0.7  # an analyser's block may begin a quarter of its length before the hit
_DIED_AWAY = 0.01


class Flaw(NamedTuple):
    kind: str  # one word, by which hits are counted
    text: str  # the cause and the remedy


_GAP = Flaw("gap", "a gap in the samples cuts its block")
_UNANSWERED = Flaw("unanswered", "no response follows it; hit the structure harder, or check the sensors and cables")
_FOLLOWED = Flaw(
    "interrupted",
    "another pulse came before it had died away (a double hit, or too short a pause); wait longer between hits, or "
    "shorten the block",
)
_ENDED = Flaw("unfinished", "the samples end before it has died away; record for longer, or shorten the block")


class Judge:
    """It remembers the last hit, to know how much of that is left when the next comes."""

    def __init__(self, channels: Sequence[str], block: int) -> None:
        self._channels, self._block = channels, block
        self.forget()

    def forget(self) -> None:
        self._last: RingDown | None = None
        self._background = np.zeros(len(self._channels) - 1)  # each response's power before the first hit

    def is_hit(self, hit: Hit, ring_down: RingDown) -> bool:
        """A faint pulse that moves nothing is a flicker of the converter, or the hammer being picked up."""
        clear = hit.peak > _FAINT * max(hit.force.noise_sd, converter_step(hit.force.values))
        return clear or _is_answered(ring_down)

    def flaw(self, hit: Hit, ring_down: RingDown, clipped: Collection[int]) -> Flaw | None:
        """`clipped` numbers the channels that the sensor itself saw overload."""
        leftover = self._leftover(ring_down)
        if self._last is None:
            self._background = np.nan_to_num(ring_down.before)
        self._last = ring_down
        if hit.ending == "gap":
            return _GAP
        if overloaded := sorted({*clipped, *flat_topped(hit)}):
            names = ", ".join(repr(self._channels[each]) for each in overloaded)
            return Flaw("overload", f"an overload (clipping) of {names}; hit more softly, or widen the input range")
        if hit.bounce:
            return Flaw("double", f"a double hit, with a second pulse of {hit.bounce:.0%}; let the hammer spring back")
        if leftover > _MOST_LEFTOVER:
            return Flaw("early", f"it came before the last had died away ({leftover:.0%} was left); wait longer")
        if not _is_answered(ring_down):
            return _UNANSWERED
        if hit.responses.shape[1] < _MOST_OF_A_BLOCK * self._block and not _has_died_away(hit, ring_down):
            return _FOLLOWED if hit.ending == "hit" else _ENDED
        return None

    def _leftover(self, now: RingDown) -> float:
        """The ringing that a hit met, as a share of its own, in the clearest response.

        What was there before is ringing, and not noise or wind, if the block ends far quieter or the last hit
        accounts for it.
        """
        row = int((now.first / now.last).argmax())
        before = now.before[row]
        if np.isnan(before):
            return 0.0
        if before > _ABOVE_NOISE * now.last[row]:
            power = before - now.last[row]
        else:
            power = self._last.power_at(now.start, row) if self._last else 0.0
            power = min(power, before - _ANSWER * self._background[row])
        return float(np.sqrt(max(power, 0.0) / now.first[row]))


def _is_answered(ring_down: RingDown) -> bool:
    """With no samples before it, a response that hardly decays must be given the benefit of the doubt."""
    before = np.nan_to_num(ring_down.before)
    return bool((ring_down.first > _ANSWER * np.minimum(before, ring_down.last)).any())


def _has_died_away(hit: Hit, ring_down: RingDown) -> bool:
    """Then the rest of the block may be filled with zeros. A few samples show no mode, so the level must fall too."""
    has_fallen = (ring_down.first > _ABOVE_NOISE**2 * ring_down.last).any()
    return bool(has_fallen) and remaining_share(hit.responses) <= _DIED_AWAY
