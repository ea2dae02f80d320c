"""What one gauge has shown so far. It is stored in `instruments.json`, so its fields are part of that format."""

from typing import Annotated

from msgspec import Meta, Struct

_HOLD_MEMORY = 16  # changes over which the usual hold is averaged
_FEW_CHANGES = 3
Seconds = Annotated[float, Meta(ge=0)]


class Jump(Struct):
    """A step that was not believable, and has not been undone."""

    before: float
    after: float
    age_s: Seconds = 0.0
    sound_s: Seconds = 0.0  # for which the readings have moved believably since


class Track(Struct):
    """A hold is the time from one change of the value to the next. It counts only while readings came."""

    value: float
    low: float
    high: float
    held_s: Seconds = 0.0
    unseen_s: Seconds = 0.0  # without readings, since the value changed
    usual_hold_s: Seconds = 0.0
    watched_s: Seconds = 0.0
    changes: Annotated[int, Meta(ge=0)] = 0
    resolution: float | None = None  # its smallest step
    at_limit: bool = False  # it has come back to exactly its lowest or highest value, as a controller's output does
    jump: Jump | None = None

    @classmethod
    def starting_at(cls, value: float) -> "Track":
        return cls(value, low=value, high=value)

    @property
    def has_hardly_changed(self) -> bool:
        """Like a constant that someone typed, to stand in for a gauge."""
        return self.changes < _FEW_CHANGES

    @property
    def size(self) -> float:
        """The largest magnitude that it has believably shown."""
        return max(-self.low, self.high)

    def wait(self, watched_s: float, unseen_s: float) -> None:
        self.held_s += watched_s
        self.watched_s += watched_s
        self.unseen_s += unseen_s
        if self.jump:
            self.jump.age_s += watched_s + unseen_s

    def change_to(self, value: float, is_believed: bool) -> None:
        step = abs(value - self.value)
        self.changes += 1
        self.usual_hold_s += (self.held_s - self.usual_hold_s) / min(self.changes, _HOLD_MEMORY)
        self.resolution = min(step, self.resolution or step)
        self.at_limit = value in (self.low, self.high)
        self.value, self.held_s, self.unseen_s = value, 0.0, 0.0
        if is_believed:
            self.low, self.high = min(self.low, value), max(self.high, value)
