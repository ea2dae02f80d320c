"""The conditions of each measurement, less those whose gauge is at fault."""

import copy
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from fleetform._acquire.condition_means import ConditionMeans
from fleetform._acquire.config import MeasuringConfig
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.plausibility import Track, Trust, is_stand_in, rules_for
from fleetform._acquire.readings import GaugeConfig, fault_text, sensor_failure, sensor_readings
from fleetform._contracts.sensor import Samples
from fleetform._signals.conditions import DOUBTFUL, MAX_CONDITIONS, TEMPERATURE

_NO_TABLE = GaugeConfig()
_MOST_TRACKS = 2 * MAX_CONDITIONS  # a plugin may give any number of names
_LONGEST_WATCHED_STEP_S = 3 * 3600.0  # a longer wait for the next reading was an outage
_LONGEST_READ_S = 5.0  # a sensor returns within about a second
_UNKNOWN_ABSENCE_S = 30 * 86400.0  # before a restart: the wall clock can't be trusted to say, so any weather may follow
_SENSOR_FAILURE_S = 60.0  # a plugin's failure value stands so long, if no other reading follows


class _Moment(NamedTuple):
    clock_s: float  # by the sensor's dates, or else by the host's clock
    lived_s: float  # by the structure: no less than its samples took, which in a hurried simulation is more


class CheckedConditions:
    """The sensor's thread drives it. Another may read `faults` and `tracks`."""

    def __init__(self, config: MeasuringConfig, gauges: Gauges) -> None:
        self.faults: dict[str, str] = {}  # that stand now, by condition
        self.taken_faults: tuple[str, ...] = ()  # during the measurement that was last taken
        self._gauges, self._rate_hz = gauges, config.sensor.rate_hz
        self._is_simulated = config.sensor.plugin == "simulator"  # whose own weather may be as fast as one likes
        self._means = ConditionMeans(reserved=gauges.by_name)
        self._tracks: dict[str, Track] = {}
        self._read_at: dict[str, _Moment] = {}
        self._now = _Moment(0.0, 0.0)
        self._last_clock: tuple[bool, float] | None = None  # whether it was a date, and its seconds
        self._sensor_failure: tuple[str, float] | None = None  # and until when it stands
        self._doubtful: set[str] = set()
        self._faults_met: dict[str, str] = {}
        self._doubts_met: set[str] = set()

    @property
    def tracks(self) -> dict[str, Track]:
        return {name: copy.copy(track) for name, track in self._tracks.copy().items()}

    def restore(self, tracks: Mapping[str, Track]) -> None:
        self._tracks = dict(tracks)

    def check(self, samples: Samples, count: int, now_s: float) -> dict[str, float]:
        """The readings that go with `count` samples, without those that are at fault."""
        self._move_on(samples.time, count, now_s)
        readings = self._gauges.overrule(sensor_readings(samples))
        trusts = {name: self._follow(name, value) for name, value in readings.items()}
        causes = {name: trust.fault for name, trust in trusts.items() if trust.fault} | self._failures(samples, trusts)
        # A plugin need not give each condition with every read, and least of all with an empty one.
        unheard = {name: text for name, text in self.faults.items() if name not in readings and not count}
        self.faults = unheard | {name: fault_text(name, self._config_of(name), cause) for name, cause in causes.items()}
        self._doubtful = {name for name, trust in trusts.items() if trust.doubtful}
        return {name: value for name, value in readings.items() if name not in causes}

    def add(self, readings: Mapping[str, float], samples: int) -> None:
        """Count the readings that were last checked towards the measurement."""
        self._means.add(readings, samples)
        self._faults_met = self.faults | self._faults_met
        self._doubts_met |= self._doubtful

    def sd(self, name: str) -> float:
        return 0.0 if name in self._faults_met else self._means.sd(name)

    def take(self) -> dict[str, float]:
        """The mean of each condition that had no fault, and a mark for each that was doubtful."""
        means = {name: mean for name, mean in self._means.take().items() if name not in self._faults_met}
        marks = {name + DOUBTFUL: 1.0 for name in self._doubts_met if name in means}
        self.taken_faults = tuple(self._faults_met.values())
        self._faults_met, self._doubts_met = {}, set()
        return means | marks

    def _config_of(self, name: str) -> GaugeConfig:
        return gauge.config if (gauge := self._gauges.by_name.get(name)) else _NO_TABLE

    def _move_on(self, time: object, count: int, now_s: float) -> None:
        if not count:
            return
        is_dated = isinstance(time, datetime)
        clock_s = time.replace(tzinfo=time.tzinfo or UTC).timestamp() if isinstance(time, datetime) else now_s
        was_dated, last_s = self._last_clock or (is_dated, clock_s)
        step_s = max(clock_s - last_s, 0.0) if was_dated == is_dated else 0.0
        self._last_clock = is_dated, clock_s
        clock_s = self._now.clock_s + step_s
        lived_s = self._now.lived_s + count / self._rate_hz
        # Reads come unevenly, so only an outage counts beyond the samples themselves.
        outage_s = max(step_s - count / self._rate_hz, 0.0) if is_dated or step_s > _LONGEST_READ_S else 0.0
        self._now = _Moment(clock_s, lived_s + outage_s)

    def _follow(self, name: str, value: float) -> Trust:
        if self._is_simulated and name not in self._gauges.by_name:
            return Trust()
        if name not in self._tracks and len(self._tracks) >= _MOST_TRACKS and name not in self._gauges.by_name:
            return Trust()
        track, rules = self._tracks.setdefault(name, Track(value, value, value)), rules_for(name, self._config_of(name))
        then, self._read_at[name] = self._read_at.get(name), self._now
        if then is None:
            rules.follow(track, value, 0.0, _UNKNOWN_ABSENCE_S)
        else:
            step_s = self._now.clock_s - then.clock_s if is_stand_in(track) else self._now.lived_s - then.lived_s
            watched_s = min(step_s, _LONGEST_WATCHED_STEP_S)
            rules.follow(track, value, watched_s, step_s - watched_s)
        return rules.trust(track)

    def _failures(self, samples: Samples, trusts: Mapping[str, Trust]) -> dict[str, str]:
        """The gauges whose latest reading is one that only a broken gauge gives."""
        failures = {name: failure for name, gauge in self._gauges.by_name.items() if (failure := gauge.failure)}
        if TEMPERATURE not in self._gauges.by_name:
            if failure := sensor_failure(samples):
                self._sensor_failure = failure, self._now.lived_s + _SENSOR_FAILURE_S
            elif TEMPERATURE in trusts:
                self._sensor_failure = None
            if self._sensor_failure and self._now.lived_s <= self._sensor_failure[1]:
                failures[TEMPERATURE] = self._sensor_failure[0]
        return failures
