"""Averaging each condition over the samples of one measurement."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

from fleetform._signals.conditions import MAX_CONDITIONS, TEMPERATURE


class ConditionMeans:
    """Holds the temperature and at most MAX_CONDITIONS others. Those in `reserved` always find room."""

    def __init__(self, reserved: Collection[str]) -> None:
        self._reserved = {TEMPERATURE, *reserved}
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._samples: defaultdict[str, int] = defaultdict(int)
        self._firsts: dict[str, float] = {}
        self._squares: defaultdict[str, float] = defaultdict(float)  # about the first, so a steady one has exactly 0

    def add(self, readings: Mapping[str, float], samples: int) -> None:
        for name, value in readings.items():
            if len({name, *self._reserved, *self._sums} - {TEMPERATURE}) <= MAX_CONDITIONS:
                self._sums[name] += samples * value
                self._samples[name] += samples
                self._squares[name] += samples * (value - self._firsts.setdefault(name, value)) ** 2

    def sd(self, name: str) -> float:
        """A condition's standard deviation since the last `take`: 0 if it was steady, or never known."""
        if not self._squares.get(name):
            return 0.0
        count = self._samples[name]
        shift = self._sums[name] / count - self._firsts[name]
        return math.sqrt(max(0.0, self._squares[name] / count - shift**2))

    def take(self) -> dict[str, float]:
        """Each condition's mean over the samples for which it was known. The next means start afresh."""
        means = {name: total / self._samples[name] for name, total in self._sums.items()}
        for each in (self._sums, self._samples, self._firsts, self._squares):
            each.clear()
        return means
