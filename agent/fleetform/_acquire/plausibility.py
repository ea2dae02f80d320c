"""Whether a gauge's readings can be believed, from how they move. Time is passed in; docs/sensors.md has the rules."""

import math
from typing import NamedTuple

from msgspec import Struct

from fleetform._acquire.readings import GaugeConfig
from fleetform._signals.conditions import TEMPERATURE

_HOUR_S = 3600.0
_DAY_S = 24 * _HOUR_S

# Weather moves by up to _SUDDEN_C + _C_PER_ROOT_HOUR √hours: 14 °C in an hour, where a year of records has 11.
_SUDDEN_C, _C_PER_ROOT_HOUR = 6.0, 8.0
_SLOWEST_UPDATE_S = 3 * _HOUR_S  # a value that is repeated may be this old, as a weather station's is
_WILD_SIZES = 10.0  # another condition may step by so many times the largest value that it has shown,
_LEAST_SIZE = 2.0  # unless all that it has shown may be noise about zero
_NO_DATA_CODES = (-999.0, -9999.0, 9999.0, -32768.0, 32767.0, 65535.0)  # of loggers and 16-bit registers
_FAULT_AFTER_JUMP_S, _DOUBT_AFTER_JUMP_S = 6 * _HOUR_S, 3 * _DAY_S
_SLIDING_BACK_S = _HOUR_S  # a thermometer that was touched has cooled by then

_USUAL_HOLDS = 5.0  # a value that stands so many times as long as usual is doubtful,
_LEAST_DOUBT_S, _LEAST_DOUBT_OF_TEMPERATURE_S = 60.0, 1200.0  # but no sooner than this,
_LATEST_DOUBT_S = 1.25 * _HOUR_S  # and no later than when an hourly value is overdue
_HOLD_MEMORY = 16  # changes over which the usual hold is averaged
_STUCK_S_BY_RESOLUTION_C = ((0.02, 12 * _HOUR_S), (0.25, _DAY_S), (math.inf, 2 * _DAY_S))
_THAW_C = 2.0  # within this of 0 °C, melting and freezing hold a temperature twice as long
_FEW_CHANGES = 3  # with fewer, the value may be a stand-in that someone typed
_MANY_CHANGES = 20  # with so many, the condition is one that moves
_POSITIONS = {"pitch", "yaw", "angle", "position", "state", "mode"}  # words in the names of what may rest anywhere
_ROTOR_SPEED = "rotor_rpm"


class Trust(NamedTuple):
    """A `fault` says what is wrong. A `doubtful` value may be right, but needs the structure to bear it out."""

    fault: str | None = None
    doubtful: bool = False


class Jump(Struct):
    before: float
    after: float
    age_s: float = 0.0
    sound_s: float = 0.0  # for which the readings have moved believably since


class Track(Struct):
    """What one gauge has shown so far. Its times count only while it gave readings."""

    value: float
    low: float
    high: float
    held_s: float = 0.0  # since the value changed
    usual_hold_s: float = 0.0
    watched_s: float = 0.0
    changes: int = 0
    resolution: float | None = None  # its smallest step
    at_limit: bool = False  # it has come back to exactly its lowest or highest value, as a controller's output does
    jump: Jump | None = None


class Rules:
    """For a condition of which nothing is known but what it has shown. Many rightly rest, or change at a stroke."""

    least_doubt_s = _LEAST_DOUBT_S
    unit = ""

    def __init__(self, name: str, config: GaugeConfig) -> None:
        self._name, self._config = name, config
        self._is_position = not _POSITIONS.isdisjoint(name.split("_"))

    def follow(self, track: Track, value: float, step_s: float, unseen_s: float) -> None:
        """Take a reading that comes `step_s` after the last, besides `unseen_s` in which there were none."""
        track.held_s += step_s
        track.watched_s += step_s
        if track.jump:
            track.jump.age_s += step_s + unseen_s
        if value != track.value:
            self._mind_jumps(track, value, unseen_s)
            _note_change(track, value)

    def trust(self, track: Track) -> Trust:
        if (jump := track.jump) and jump.sound_s < _FAULT_AFTER_JUMP_S:
            return Trust(self._jump_text(jump))
        stuck_s = self._stuck_after_s(track)
        if track.held_s > stuck_s:
            return Trust(f"is stuck at {track.value:g}{self.unit}, for over {stuck_s / _HOUR_S:.3g} h")
        usual_s = _USUAL_HOLDS * track.usual_hold_s if track.changes >= _FEW_CHANGES else math.inf
        doubt_s = min(max(usual_s, self.least_doubt_s), _LATEST_DOUBT_S)
        return Trust(doubtful=bool(track.jump) or (math.isfinite(stuck_s) and track.held_s > doubt_s))

    def _mind_jumps(self, track: Track, value: float, unseen_s: float) -> None:
        was_stuck = track.held_s > self._stuck_after_s(track)
        since_s = unseen_s + (track.held_s if was_stuck else min(track.held_s, _SLOWEST_UPDATE_S))
        jumped = self._is_jump(track, track.value, value, since_s)
        if not (jump := track.jump):
            track.jump = Jump(track.value, value) if jumped else None
        elif self._is_back(track, jump, value, jumped):
            track.jump = None
        elif jumped:
            jump.sound_s = 0.0
        else:
            jump.sound_s += min(track.held_s, _LATEST_DOUBT_S)
            track.jump = jump if jump.sound_s < _DOUBT_AFTER_JUMP_S else None

    def _is_back(self, track: Track, jump: Jump, value: float, jumped: bool) -> bool:
        """Whether a reading undoes the jump. Drifting past the old value hours later does not."""
        distance, was_frozen = abs(value - jump.before), track.value == jump.after and track.held_s > _LATEST_DOUBT_S
        if jumped or was_frozen or track.value == jump.after == 0:
            is_nearer = distance < abs(track.value - jump.before)
            return (is_nearer or was_frozen) and not self._is_jump(track, jump.before, value, jump.age_s)
        return jump.age_s < _SLIDING_BACK_S and distance < abs(jump.after - jump.before) / 4

    def _is_jump(self, track: Track, before: float, after: float, since_s: float) -> bool:
        step, size = abs(after - before), max(-track.low, track.high)
        if self._config.max_step is not None:
            return step > self._config.max_step
        if any(each in _NO_DATA_CODES and abs(each) > 2 * size for each in (before, after)):
            return True
        is_familiar = self._name == _ROTOR_SPEED or (track.changes >= _MANY_CHANGES and track.watched_s > _DAY_S)
        return is_familiar and not self._is_position and size >= _LEAST_SIZE and step > _WILD_SIZES * size

    def _stuck_after_s(self, track: Track) -> float:
        """Infinite where the value may rightly stay for good."""
        if self._config.stuck_after_s is not None:
            return self._config.stuck_after_s if track.value or self._name == TEMPERATURE else math.inf
        return self._usual_stuck_after_s(track)

    def _usual_stuck_after_s(self, track: Track) -> float:
        is_set_point = track.value == 0 or (track.value % 1 == 0 and (track.resolution or 1) < 1)
        may_rest = self._is_position or is_set_point or track.at_limit or track.changes < _MANY_CHANGES
        return math.inf if may_rest else _DAY_S

    def _jump_text(self, jump: Jump) -> str:
        return f"jumped from {jump.before:g} to {jump.after:g}{self.unit}, which is not believable"


class TemperatureRules(Rules):
    """Weather never rests for long, and never leaps. Exactly 0 °C is also what a shorted DS18B20 gives."""

    least_doubt_s = _LEAST_DOUBT_OF_TEMPERATURE_S
    unit = " °C"

    def trust(self, track: Track) -> Trust:
        trust = super().trust(track)
        return trust._replace(doubtful=True) if _is_only_zero(track) and not trust.fault else trust

    def _is_jump(self, track: Track, before: float, after: float, since_s: float) -> bool:
        if _is_only_zero(track):
            return False
        if self._config.max_step is not None:
            return abs(after - before) > self._config.max_step
        weather_c = _SUDDEN_C + _C_PER_ROOT_HOUR * math.sqrt(since_s / _HOUR_S)
        return abs(after - before) > (weather_c / 2 if after == 0 else weather_c)

    def _usual_stuck_after_s(self, track: Track) -> float:
        resolution_c = 0.0 if _is_only_zero(track) else track.resolution or math.inf
        stuck_s = next(limit_s for coarsest_c, limit_s in _STUCK_S_BY_RESOLUTION_C if resolution_c <= coarsest_c)
        return 2 * stuck_s if abs(track.value) <= _THAW_C else stuck_s

    def _jump_text(self, jump: Jump) -> str:
        cause = "which a DS18B20 with a shorted data line gives" if jump.after == 0 else "faster than weather can"
        return f"jumped from {jump.before:g} to {jump.after:g} °C, {cause}"


def rules_for(name: str, config: GaugeConfig) -> Rules:
    return (TemperatureRules if name == TEMPERATURE else Rules)(name, config)


def is_stand_in(track: Track) -> bool:
    """Whether the value has hardly ever changed, like a constant that is given to a simulation."""
    return track.changes < _FEW_CHANGES


def _is_only_zero(track: Track) -> bool:
    return track.value == 0 and not track.changes


def _note_change(track: Track, value: float) -> None:
    step = abs(value - track.value)
    track.changes += 1
    track.usual_hold_s += (track.held_s - track.usual_hold_s) / min(track.changes, _HOLD_MEMORY)
    track.resolution = min(step, track.resolution or step)
    track.value, track.held_s, track.at_limit = value, 0.0, value in (track.low, track.high)
    if not track.jump or track.jump.sound_s >= _FAULT_AFTER_JUMP_S:
        track.low, track.high = min(track.low, value), max(track.high, value)
