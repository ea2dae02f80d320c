"""Following one mode through scores that may lack it, or that come from other forms."""

from typing import NamedTuple

import numpy as np

from fleetform._form.form import Form
from fleetform._form.score import ModeChange, Score, expected_hz

_MOST_SHIFT = 0.2  # of a mode's usual frequency: neither conditions nor a retrain move its prediction further


class Followed(NamedTuple):
    usual_hz: np.ndarray  # of all the form's modes
    number: int  # counted from 1

    def found_in(self, score: Score) -> ModeChange | None:
        """By its number, or by its frequency if the score's form has other modes. No neighbour stands in for it."""
        count = len(score.modes) + len(score.missing_modes)
        measured = (number for number in range(1, count + 1) if number not in score.missing_modes)
        modes = dict(zip(measured, score.modes, strict=False))
        if count == self.usual_hz.size and all(self._shift(mode, n) < _MOST_SHIFT for n, mode in modes.items()):
            return modes.get(self.number)
        own = [
            mode
            for mode in score.modes
            if _nearest(self.usual_hz, expected_hz(mode)) == self.number
            and self._shift(mode, self.number) < _MOST_SHIFT
        ]
        return min(own, key=lambda mode: self._shift(mode, self.number), default=None)

    def _shift(self, mode: ModeChange, number: int) -> float:
        return abs(expected_hz(mode) / float(self.usual_hz[number - 1]) - 1)


def _nearest(usual_hz: np.ndarray, near_hz: float) -> int:
    return int(np.abs(usual_hz - near_hz).argmin()) + 1


def follow_nearest(form: Form, near_hz: float) -> list[Followed]:
    """The form's mode that is nearest `near_hz`, if it has any."""
    _, natural_hz, _ = max(form.model.component_modes(), key=lambda component: component[0])
    usual_hz = np.asarray(natural_hz)
    return [Followed(usual_hz, _nearest(usual_hz, near_hz))] if usual_hz.size else []
