"""The conditions of each measurement, less those whose gauge is at fault."""

import copy
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from fleetform._acquire.condition_means import ConditionMeans
from fleetform._acquire.config import MeasuringConfig
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.plausibility import Trust, rules_for
from fleetform._acquire.readings import fault_text, sensor_failures, sensor_readings
from fleetform._acquire.track import Track
from fleetform._contracts.sensor import Samples
from fleetform._signals.conditions import DOUBTFUL, DOUBTFUL_SHARE, MAX_CONDITIONS, TEMPERATURE
from fleetform._units import DAY_S, HOUR_S

_MOST_NAMES = 2 * MAX_CONDITIONS  # a plugin may give any number
_LONGEST_WATCHED_STEP_S = 3 * HOUR_S  # a longer wait for the next reading was an outage
_LONGEST_READ_S = 5.0  # a sensor returns within about a second
_UNKNOWN_ABSENCE_S = 30 * DAY_S  # before a restart: the wall clock can't be trusted to say, so any weather may follow
_PLUGIN_FAULT_S = 60.0  # a plugin need not give each condition with every read, so a fault stands so long unheard


class _Moment(NamedTuple):
    host_s: float
    lived_s: float  # by the structure, from its samples and their dates. In a hurried simulation that is more


class _Wait(NamedTuple):
    """From one reading to the next, in the gauge's own time."""

    watched_s: float
    unseen_s: float  # during an outage, or while the agent was stopped
    pace: float  # seconds that the structure lives in each of these


class _Fault(NamedTuple):
    text: str
    heard_s: float  # as lived


class CheckedConditions:
    """The sensor's thread drives it. Another may read `faults` and `tracks`."""

    def __init__(self, config: MeasuringConfig, gauges: Gauges) -> None:
        self.taken_faults: tuple[str, ...] = ()  # during the measurement that was last taken
        self._gauges, self._rate_hz, self._speed = gauges, config.sensor.rate_hz, config.sensor.speed
        self._is_simulated = config.sensor.plugin == "simulator"  # whose own weather may be as fast as one likes
        self._tracks: dict[str, Track] = {}
        self._read_at: dict[str, _Moment] = {}
        self._now: _Moment | None = None
        self._date_s: float | None = None
        self._faults: dict[str, _Fault] = {}
        self._doubtful: set[str] = set()
        # Of the measurement under way:
        self._means = ConditionMeans(reserved=gauges.by_name)
        self._faults_met: dict[str, str] = {}
        self._samples, self._doubtful_samples = Counter[str](), Counter[str]()

    @property
    def faults(self) -> dict[str, str]:
        """Those that stand now, by condition."""
        return {name: fault.text for name, fault in self._faults.items()}

    @property
    def tracks(self) -> dict[str, Track]:
        return {name: copy.copy(track) for name, track in self._tracks.copy().items()}

    def restore(self, tracks: Mapping[str, Track]) -> None:
        self._tracks = dict(tracks)

    def check(self, samples: Samples, count: int, now_s: float) -> dict[str, float]:
        """The readings that go with `count` samples, without those that are at fault."""
        if not count:
            return {}
        now = self._now = self._moment_after(samples.time, count, now_s)
        readings = self._gauges.overrule(sensor_readings(samples))
        trusts = {name: self._follow(name, value, now, samples.live) for name, value in readings.items()}
        causes = {name: trust.fault for name, trust in trusts.items() if trust.fault}
        causes |= self._gauges.overrule_failures(sensor_failures(samples))
        self._faults = self._unheard_faults(readings, now) | {
            name: _Fault(fault_text(name, self._gauges.config_of(name), cause), now.lived_s)
            for name, cause in causes.items()
            if self._has_room(name, self._faults)
        }
        self._doubtful = {name for name, trust in trusts.items() if trust.doubtful}
        return {name: value for name, value in readings.items() if name not in causes}

    def add(self, readings: Mapping[str, float], samples: int) -> None:
        """Count the readings that were last checked towards the measurement."""
        if not samples:
            return
        self._means.add(readings, samples)
        self._faults_met = self.faults | self._faults_met
        self._samples.update(dict.fromkeys(readings.keys() & self._tracks.keys(), samples))
        self._doubtful_samples.update(dict.fromkeys(self._doubtful, samples))

    def sd(self, name: str) -> float:
        return 0.0 if name in self._faults_met else self._means.sd(name)

    def take(self) -> dict[str, float]:
        """The mean of each condition that had no fault, and a mark for each that was doubtful."""
        means = {name: mean for name, mean in self._means.take().items() if name not in self._faults_met}
        doubtful = [name for name in means if self._doubtful_samples[name] > DOUBTFUL_SHARE * self._samples[name]]
        self.taken_faults = tuple(self._faults_met.values())[: MAX_CONDITIONS + 1]
        for each in (self._faults_met, self._samples, self._doubtful_samples):
            each.clear()
        return means | {name + DOUBTFUL: 1.0 for name in doubtful}

    def _has_room(self, name: str, known: Mapping[str, object]) -> bool:
        return name == TEMPERATURE or name in known or name in self._gauges.configs or len(known) < _MOST_NAMES

    def _unheard_faults(self, readings: Mapping[str, float], now: _Moment) -> dict[str, _Fault]:
        return {
            name: fault
            for name, fault in self._faults.items()
            if name not in readings and now.lived_s - fault.heard_s <= _PLUGIN_FAULT_S
        }

    def _moment_after(self, time: object, count: int, now_s: float) -> _Moment:
        """Reads come unevenly, so beyond the samples themselves only their dates count, or else an outage."""
        last, last_date_s = self._now or _Moment(now_s, 0.0), self._date_s
        self._date_s = time.replace(tzinfo=time.tzinfo or UTC).timestamp() if isinstance(time, datetime) else None
        if self._date_s is not None and last_date_s is not None:
            passed_s = self._date_s - last_date_s
        else:
            passed_s = now_s - last.host_s if now_s - last.host_s > _LONGEST_READ_S else 0.0
        return _Moment(now_s, last.lived_s + max(count / self._rate_hz, passed_s))

    def _follow(self, name: str, value: float, now: _Moment, is_live: bool) -> Trust:
        """Add a reading to its track, and say how far it can be believed."""
        if (self._is_simulated and self._is_from_plugin(name)) or not self._has_room(name, self._tracks):
            return Trust()
        track = self._tracks.get(name) or Track.starting_at(value)
        wait = self._wait_before(name, track, now, is_live)
        rules = rules_for(name, self._gauges.config_of(name), wait.pace)
        self._read_at[name], self._tracks[name] = now, rules.follow(track, value, wait.watched_s, wait.unseen_s)
        return rules.trust(self._tracks[name])

    def _wait_before(self, name: str, track: Track, now: _Moment, is_live: bool) -> _Wait:
        """A file or a topic keeps the host's time, as does a typed constant. A plugin's gauge keeps its samples'."""
        pace = 1.0 if is_live else max(self._speed, 1.0)
        if (then := self._read_at.get(name)) is None:
            was_restored = name in self._tracks
            return _Wait(0.0, _UNKNOWN_ABSENCE_S if was_restored else 0.0, pace)
        host_s, lived_s = max(now.host_s - then.host_s, 0.0), now.lived_s - then.lived_s
        is_from_plugin = self._is_from_plugin(name)
        step_s = lived_s if is_from_plugin and not track.has_hardly_changed else host_s
        if is_from_plugin and step_s and not is_live:
            pace = max(lived_s / step_s, 1.0)
        watched_s = min(step_s, _LONGEST_WATCHED_STEP_S)
        return _Wait(watched_s, step_s - watched_s, pace)

    def _is_from_plugin(self, name: str) -> bool:
        return name not in self._gauges.by_name
