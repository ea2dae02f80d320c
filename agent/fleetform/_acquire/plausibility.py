"""Whether a gauge's readings can be believed, from how they move. Time is passed in; docs/sensors.md has the rules.

A healthy gauge may rest for hours, so it takes half a day or more to call one stuck. Long before that, a stuck one
would have raised an alarm. In between, its value is only *doubtful*, and the monitor asks the structure about it.
"""

import math
from typing import NamedTuple

from fleetform._acquire.readings import GaugeConfig, table_name
from fleetform._acquire.track import Jump, Track
from fleetform._signals.conditions import TEMPERATURE
from fleetform._units import DAY_S, HOUR_S

# Jumps
_SLOWEST_UPDATE_S = 3 * HOUR_S  # a value that is repeated may be this old, as a weather station's is
_SLOWEST_POLL_S = 10.0  # of a file, by the host's clock; a hurried simulation lives many hours in that
_FAULT_AFTER_JUMP_S, _DOUBT_AFTER_JUMP_S = 6 * HOUR_S, 3 * DAY_S  # the new value may be the right one
_SLIDING_BACK_S, _SLID_BACK_SHARE = HOUR_S, 0.25  # a thermometer that was touched cools to so much of its jump

# Doubt
_USUAL_HOLDS = 5.0  # a value that stands so many times as long as usual is doubtful,
_OVERDUE_S = 1.25 * HOUR_S  # and at the latest when an hourly value is overdue

# Temperature. Weather moves by up to _SUDDEN_C + _C_PER_ROOT_HOUR √hours: 14 °C in an hour, where a year has 11.
_SUDDEN_C, _C_PER_ROOT_HOUR = 6.0, 8.0
_STUCK_S_BY_RESOLUTION_C = ((0.02, 12 * HOUR_S), (0.25, DAY_S), (math.inf, 3 * DAY_S))
_MELTING_C, _LONGEST_MELT_S = 1.0, 7 * DAY_S  # melting ice holds a thermometer so near 0 °C, for up to so long

# Other conditions
_WILD_SIZES = 10.0  # one may step by so many times the largest value that it has shown,
_LEAST_SIZE = 2.0  # or by any amount, if all that it has shown may be noise about zero
_NO_DATA_CODES = (-999.0, -9999.0, 9999.0, -32768.0, 32767.0, 65535.0)  # of loggers and 16-bit registers
_MANY_CHANGES = 20  # with so many, the condition is one that moves
_POSITIONS = {"pitch", "yaw", "angle", "position", "state", "mode"}  # words in the names of what may rest anywhere
_ROTOR_SPEED = "rotor_rpm"


class Trust(NamedTuple):
    """A `fault` says what is wrong. A `doubtful` value may be right, but needs the structure to bear it out."""

    fault: str | None = None
    doubtful: bool = False


class Rules:
    """For a condition of which nothing is known but what it has shown. Many rightly rest, or change at a stroke.

    `pace` is how many seconds a hurried simulation lives in each of the gauge's. Its weather may move so much faster.
    """

    least_doubt_s = 60.0  # a rotor's speed is another within minutes
    unit = ""

    def __init__(self, name: str, config: GaugeConfig, pace: float = 1.0) -> None:
        self._name, self._config, self._pace = name, config, pace
        self._is_position = not _POSITIONS.isdisjoint(name.split("_"))

    def follow(self, track: Track, value: float, watched_s: float, unseen_s: float) -> Track:
        """Take a reading that comes `watched_s` after the last, besides `unseen_s` in which there could be none."""
        track.wait(watched_s, unseen_s)
        if value == track.value:
            return track
        if self._was_never_alive(track):
            return Track.starting_at(value)
        track.jump = self._jump_after(track, value)
        track.change_to(value, is_believed=not _is_fault(track.jump))
        return track

    def trust(self, track: Track) -> Trust:
        if track.jump and _is_fault(track.jump):
            before, after = track.jump.before, track.jump.after
            return Trust(f"jumped from {before:g} to {after:g}{self.unit}, {self._objection_to_jump(after)}")
        if self._was_never_alive(track) and track.value in _NO_DATA_CODES:
            return Trust(f"reads {track.value:g}, a logger's code for no data")
        stuck_s = self._stuck_after_s(track)
        if track.held_s > stuck_s:
            remedy = f"if it may rest so long, raise {table_name(self._name)}.stuck_after_s"
            return Trust(f"is stuck at {track.value:g}{self.unit}, for over {stuck_s / HOUR_S:.3g} h ({remedy})")
        may_be_stuck = math.isfinite(stuck_s) and track.held_s > self._doubt_after_s(track)
        return Trust(doubtful=may_be_stuck or bool(track.jump) or self._may_be_failure(track.value))

    def _doubt_after_s(self, track: Track) -> float:
        if track.has_hardly_changed:
            return _OVERDUE_S
        return min(max(_USUAL_HOLDS * track.usual_hold_s, self.least_doubt_s), _OVERDUE_S)

    def _stuck_after_s(self, track: Track) -> float:
        """Infinite where the value may rightly stay for good, like a parked rotor's."""
        if self._config.stuck_after_s is None:
            return self._usual_stuck_after_s(track)
        return self._config.stuck_after_s if track.value or self._name == TEMPERATURE else math.inf

    def _jump_after(self, track: Track, value: float) -> Jump | None:
        """The jump that stands once the value has changed to this one."""
        jumped = self._is_jump(track, track.value, value, self._time_to_move_s(track))
        if not (jump := track.jump):
            return Jump(track.value, value) if jumped else None
        if self._undoes(track, jump, value):
            return None
        jump.sound_s = 0.0 if jumped else jump.sound_s + min(track.held_s, _OVERDUE_S)
        return jump if jump.sound_s < _DOUBT_AFTER_JUMP_S else None

    def _time_to_move_s(self, track: Track) -> float:
        """How long the condition may have been moving since the value that is held was measured."""
        held_s = track.held_s * self._pace
        if track.held_s <= self._stuck_after_s(track):
            held_s = min(held_s, max(_SLOWEST_UPDATE_S, _SLOWEST_POLL_S * self._pace))
        return track.unseen_s * self._pace + held_s

    def _undoes(self, track: Track, jump: Jump, value: float) -> bool:
        """Whether the gauge is good again. Drifting past the old value hours later does not show that."""
        distance = abs(value - jump.before)
        was_dead = track.value == jump.after and (track.held_s > _OVERDUE_S or self._may_be_failure(track.value))
        leaps_back = distance < abs(track.value - jump.before) and self._is_jump(track, track.value, value, 0.0)
        if was_dead or leaps_back:
            return not self._is_jump(track, jump.before, value, jump.age_s * self._pace + _OVERDUE_S)
        return jump.age_s < _SLIDING_BACK_S and distance < _SLID_BACK_SHARE * abs(jump.after - jump.before)

    def _is_jump(self, track: Track, before: float, after: float, since_s: float) -> bool:
        if self._config.max_step is None:
            return self._is_usual_jump(track, before, after, since_s)
        return abs(after - before) > self._config.max_step

    # What differs for a temperature:

    def _was_never_alive(self, track: Track) -> bool:
        """Whether it has only ever shown what a dead gauge does. The first other value then starts its track."""
        return not track.changes and track.value in _NO_DATA_CODES

    def _may_be_failure(self, value: float) -> bool:
        return False

    def _is_usual_jump(self, track: Track, before: float, after: float, since_s: float) -> bool:
        if any(each in _NO_DATA_CODES and abs(each) > 2 * track.size for each in (before, after)):
            return True
        is_familiar = self._name == _ROTOR_SPEED or (track.changes >= _MANY_CHANGES and track.watched_s > DAY_S)
        has_scale = is_familiar and not self._is_position and track.size >= _LEAST_SIZE
        return has_scale and abs(after - before) > _WILD_SIZES * track.size

    def _usual_stuck_after_s(self, track: Track) -> float:
        is_set_point = track.value == 0 or (track.value % 1 == 0 and (track.resolution or 1) < 1)
        may_rest = self._is_position or is_set_point or track.at_limit or track.changes < _MANY_CHANGES
        return math.inf if may_rest else DAY_S

    def _objection_to_jump(self, after: float) -> str:
        return f"which is not believable (if it is, raise {table_name(self._name)}.max_step)"


class TemperatureRules(Rules):
    """Weather never rests for long, and never leaps. Exactly 0 °C is also what a shorted DS18B20 gives."""

    least_doubt_s = 1200.0  # in which weather seldom moves by a degree
    unit = " °C"

    def _was_never_alive(self, track: Track) -> bool:
        return not track.changes and track.value == 0

    def _may_be_failure(self, value: float) -> bool:
        return value == 0

    def _is_usual_jump(self, track: Track, before: float, after: float, since_s: float) -> bool:
        """A step that lands on exactly 0 °C is given only half the room."""
        weather_c = _SUDDEN_C + _C_PER_ROOT_HOUR * math.sqrt(since_s / HOUR_S)
        return abs(after - before) > (weather_c / 2 if after == 0 else weather_c)

    def _usual_stuck_after_s(self, track: Track) -> float:
        if self._was_never_alive(track):
            return DAY_S
        if abs(track.value) <= _MELTING_C:
            return _LONGEST_MELT_S
        resolution_c = track.resolution or math.inf
        return next(stuck_s for coarsest_c, stuck_s in _STUCK_S_BY_RESOLUTION_C if resolution_c <= coarsest_c)

    def _objection_to_jump(self, after: float) -> str:
        if after == 0:
            return "which a DS18B20 with a shorted data line gives"
        return "faster than weather can (if this can, raise temperature.max_step)"


def rules_for(name: str, config: GaugeConfig, pace: float = 1.0) -> Rules:
    return (TemperatureRules if name == TEMPERATURE else Rules)(name, config, pace)


def _is_fault(jump: Jump | None) -> bool:
    return jump is not None and jump.sound_s < _FAULT_AFTER_JUMP_S
