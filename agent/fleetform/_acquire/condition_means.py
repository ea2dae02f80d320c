"""Averaging each condition over the samples of one FRF."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from fleetform._signals.conditions import MAX_CONDITIONS, TEMPERATURE


class ConditionMeans:
    """Holds the temperature and at most MAX_CONDITIONS others. Those in `reserved` always find room."""

    def __init__(self, reserved: Collection[str]) -> None:
        self._reserved = {TEMPERATURE, *reserved}
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._samples: defaultdict[str, int] = defaultdict(int)

    def add(self, readings: Mapping[str, float], samples: int) -> None:
        for name, value in readings.items():
            if len({name, *self._reserved, *self._sums} - {TEMPERATURE}) <= MAX_CONDITIONS:
                self._sums[name] += samples * value
                self._samples[name] += samples

    def take(self) -> dict[str, float]:
        """Each condition's mean over the samples for which it was known. The next means start afresh."""
        means = {name: total / self._samples[name] for name, total in self._sums.items()}
        self._sums.clear()
        self._samples.clear()
        return means
