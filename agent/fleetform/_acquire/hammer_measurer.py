"""From samples to checked FRFs, if the input is a hammer or a tapper."""

import logging
from collections.abc import Callable, Iterator
from datetime import datetime

import numpy as np

from fleetform._acquire.config import MeasuringConfig
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.measurer import BaseMeasurer, Measurement, time_before
from fleetform._contracts.sensor import Samples
from fleetform._signals.hammer.estimator import HammerEstimator, Verdict
from fleetform._signals.quality import FLAT, NOT_FINITE
from fleetform._units import HOUR_S

_REJECTIONS_FOR_A_FAULT = 10  # in a row: a tapper that always bounces must not leave its member unwatched, unnoticed
_LONGEST_PAUSE_S = 6 * HOUR_S  # between the hits of one FRF; over more, the weather would blur its peaks
_LARGEST = 1e30
_log = logging.getLogger(__name__)


class HammerMeasurer(BaseMeasurer):
    """`frf.averages` good hits make an FRF. Its conditions are those at the hits, and not those of the waits."""

    def __init__(
        self, config: MeasuringConfig, gauges: Gauges | None = None, on_hit: Callable[[Verdict], None] | None = None
    ) -> None:
        """`on_hit` hears of each hit, in the place of the log."""
        super().__init__(config, gauges)
        self._on_hit = on_hit or self._log_if_rejected
        self._estimator = HammerEstimator(config.sensor.channels, config.sensor.rate_hz, config.frf.block)
        self._rejected_in_a_row = self._last_good_sample = 0
        self._force_is_lost = False
        self._cut_off: list[Verdict] = []  # by a gap, and not yet told

    def gap(self) -> None:
        super().gap()
        self._cut_off += self._estimator.gap(self._estimator.position)

    def _measure(self, values: np.ndarray, samples: Samples, readings: dict[str, float]) -> list[Measurement]:
        done, was_lost, end = [], self._force_is_lost, self._estimator.position + len(values)
        self._drop_stale_hits()
        self._estimator.step = self.clock.step
        for verdict in self._judge(values, samples):
            self.counters["hits"] += 1
            self._on_hit(verdict)
            if verdict.flaw:
                done += self._reject(*verdict.flaw)
                continue
            self._rejected_in_a_row, self._last_good_sample = 0, verdict.sample
            self.conditions.add(readings, 1)
            if self._estimator.averaged >= self._config.frf.averages:
                done.append(self._finish(time_before(samples.time, (end - verdict.sample) / self._rate_hz)))
        if self._force_is_lost != was_lost:
            done.append(Measurement(None, (f"{self._config.sensor.channels[0]}: {NOT_FINITE}",) * self._force_is_lost))
        return done

    @property
    def _rate_hz(self) -> float:
        return self._config.sensor.rate_hz

    def _judge(self, values: np.ndarray, samples: Samples) -> Iterator[Verdict]:
        """A response with NaN is left out of this FRF, and the others go on. NaN in the force is a gap."""
        if len(values):
            peaks = np.maximum(values.max(axis=0), -values.min(axis=0).astype(float))
            sound = peaks < _LARGEST
            self._force_is_lost = not sound[0]
            if self._force_is_lost:
                self.gap()
        while self._cut_off:
            yield self._cut_off.pop(0)
        if not len(values) or self._force_is_lost:
            return
        if not sound.all():
            self._faults |= dict.fromkeys(np.flatnonzero(~sound).tolist(), NOT_FINITE)
            values = np.where(sound, values, 0)
        clipped = {*samples.clipped, *self._calibration.beyond_full_scale(np.where(sound, peaks, 0))}
        yield from self._estimator.feed(values, clipped)

    def _log_if_rejected(self, verdict: Verdict) -> None:
        if verdict.flaw:
            _log.warning("%s: hit %d is rejected: %s", self._config.member, verdict.number, verdict.flaw.text)

    def _reject(self, kind: str, text: str) -> list[Measurement]:
        self.counters.update(["rejected_hits", f"{kind}_hits"])
        self._rejected_in_a_row += 1
        if self._rejected_in_a_row != _REJECTIONS_FOR_A_FAULT:
            return []
        return [Measurement(None, (f"{_REJECTIONS_FOR_A_FAULT} hits in a row were rejected; the last: {text}",))]

    def _drop_stale_hits(self) -> None:
        pause_s = (self._estimator.position - self._last_good_sample) / self._rate_hz
        if (count := self._estimator.averaged) and pause_s > _LONGEST_PAUSE_S:
            _log.warning("%s: %d good hit(s) were too few for an FRF, and are dropped", self._config.member, count)
            self.counters["dropped_hits"] += count
            self._estimator.start_afresh()
            self.conditions.take()
            self._faults = {}

    def _finish(self, time: datetime | None) -> Measurement:
        frf, faults, self._faults = self._estimator.result(), self._faults, {}
        self._estimator.start_afresh()
        dead = {int(row) + 1: FLAT for row in np.flatnonzero(_are_dead(frf.values))}
        return self._finish_frf(frf, time, dead | faults)


def _are_dead(values: np.ndarray) -> np.ndarray:
    """A constant leaves only rounding errors, which are nothing beside any live channel."""
    largest = np.array([np.abs(row).max() for row in values])
    return np.asarray(largest <= 1e-12 * largest.max())
