"""Telling a column of times, or a counter of samples, by its name and its first numbers."""

import re

import numpy as np

from fleetform._units import DAY_S, HOUR_S
from fleetform_plugins._readers.timing.clock import Clock

_UNITS_S = {
    r"s|secs?|seconds?|sek|sekunden|secondes?": 1.0,
    r"ms|msecs?|millis?|millisec(?:ond)?s?": 1e-3,
    r"[uµμ]s|[uµμ]secs?|micros?|microsec(?:ond)?s?": 1e-6,
    r"ns|nsecs?|nanos?|nanosec(?:ond)?s?": 1e-9,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": HOUR_S,
    r"d|days?": DAY_S,
}
_TIME_WORD = re.compile(
    r"t|ts|times?|timestamps?|stamp|datetime|date|elapsed|epoch|unix|unixtime|uptime|runtime|clock|ticks?"
    r"|zeit|zeitstempel|uhrzeit|datum|temps|tiempo|tempo|tijd|tid"
)
_FILLER_WORD = re.compile(
    r"in|since|start|boot|of|rel|relative|abs|absolute|utc|local|host|pc|device|sensor|system|sys|sample|log|gps|rtc"
    r"|serial|excel|posix|vector|vec|axis|x"
)
_COUNTER = re.compile(
    r"(?:samples?|record|rec|row|scan|frame|packet|line|point|seq|sequence)?"
    r"(?:no|nr|num|number|id|index|idx|count|counter|cnt|n|i|k)?"
)
SHORTEST_PLAIN_NAME = 3  # "T" or "Ts" may as well be a temperature
_STEADY_SHARE = 0.75  # of the steps go one way; a sensor's go up and down


def unit_seconds(unit: str) -> float | None:
    word = unit.lower().strip(" .()[]")
    return next((size for spellings, size in _UNITS_S.items() if re.fullmatch(spellings, word)), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def names_time(name: str) -> bool:
    """Whether a heading has a word for time, and nothing else but a unit or a word such as "elapsed"."""
    words = [_unglued(word) for word in _words(name)]
    return any(map(_TIME_WORD.fullmatch, words)) and all(
        _TIME_WORD.fullmatch(word) or _FILLER_WORD.fullmatch(word) or unit_seconds(word) for word in words
    )


def _unglued(word: str) -> str:
    """ "timems" is a word for time."""
    return "time" if _glued_unit(word) else word


def _glued_unit(word: str) -> float | None:
    match = re.fullmatch(r"(?:timestamp|time|t)([mnuµμ]s|[mnuµμ]?sec|millis|micros)", word)
    return unit_seconds(match[1]) if match else None


def clock_named(name: str, unit: str = "") -> Clock | None:
    """The clock that a heading stands for, such as `Time (ms)`, `t_us` or `millis`."""
    words = _words(name)
    in_name = next(filter(None, (unit_seconds(word) or _glued_unit(word) for word in words)), None)
    unit_alone = len(words) == 1 and len(words[0]) > 1 and in_name is not None and in_name <= 1
    if not names_time(name) and not unit_alone:
        return None
    if not unit or names_time(unit) or unit == "-":
        return Clock(name, in_name)
    if unit_s := unit_seconds(unit):
        return Clock(name, unit_s)
    return None if len(name) < SHORTEST_PLAIN_NAME else Clock(name, in_name, unit_is_foreign=True)


def may_be_times(numbers: np.ndarray) -> bool:
    """Whether they rise or fall, or would rise evenly if they were sorted."""
    if runs_one_way(numbers):
        return True
    steps = np.diff(np.sort(numbers[np.abs(numbers) < 1e30]))
    return bool((np.abs(steps - np.median(steps)) < np.median(steps) / 2).mean() >= _STEADY_SHARE)


def runs_one_way(stamps: np.ndarray) -> bool:
    steps = np.diff(stamps[np.abs(stamps) < 1e30])
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    return max(rising, falling) >= _STEADY_SHARE * (rising + falling)


def counts_samples(name: str, numbers: np.ndarray) -> bool:
    """Whether a column is headed like a sample's or record's number, and goes in steps of one."""
    if not _COUNTER.fullmatch("".join(_words(name))):
        return False
    numbers = numbers[np.abs(numbers) < 1e30]
    if len(numbers) < 3 or (numbers != np.round(numbers)).any():
        return False
    steps = np.diff(numbers)
    return bool(max((steps == 1).mean(), (steps == -1).mean()) >= _STEADY_SHARE)
