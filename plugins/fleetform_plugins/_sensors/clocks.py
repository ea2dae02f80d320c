"""Simulated time: counted in a simulator's own samples, or read from the wall clock and so shared with others."""

import time
from datetime import UTC, datetime, timedelta

from fleetform import InputError
from fleetform_plugins._sensors.pace import Pace


class OwnClock:
    """Starts at 0, and moves with the samples alone. A simulator that falls behind just takes longer."""

    def __init__(self, rate_hz: float, speed: float) -> None:
        self._rate_hz, self._pace = rate_hz, Pace(rate_hz * speed)
        self._next_s = 0.0

    def chunk_size(self, most: int) -> int:
        return self._pace.chunk_size(most)

    def begin_stretch(self, samples: int) -> float:
        """The simulated time, in seconds, at which a stretch of so many samples begins."""
        time_s, self._next_s = self._next_s, self._next_s + samples / self._rate_hz
        return time_s

    def wait_for(self, samples: int) -> datetime | None:
        """Sleep until so many more samples are due. Returns the date of the last, if this clock has dates."""
        self._pace.wait_for(samples)
        return None


class SharedClock:
    """Has run `speed` times as fast as the wall clock since `start`. A simulator that falls behind skips ahead."""

    def __init__(self, rate_hz: float, speed: float, start: datetime) -> None:
        self._rate_hz, self._speed, self._pace = rate_hz, speed, Pace(rate_hz * speed)
        self._start = start.replace(tzinfo=start.tzinfo or UTC)
        self._given_until_s = self._now_s()
        self._date(self._given_until_s)  # a start that is too long ago is a config error, not a sensor fault

    def chunk_size(self, most: int) -> int:
        return self._pace.chunk_size(most)

    def begin_stretch(self, samples: int) -> float:
        self._given_until_s = self._now_s()
        return self._given_until_s

    def wait_for(self, samples: int) -> datetime | None:
        duration_s = samples / self._rate_hz
        self._given_until_s += duration_s
        ahead_s = min(self._given_until_s - self._now_s(), duration_s)  # no more, if the wall clock was set back
        time.sleep(max(0.0, ahead_s) / self._speed)
        return self._date(self._given_until_s)

    def _now_s(self) -> float:
        return (time.time() - self._start.timestamp()) * self._speed

    def _date(self, time_s: float) -> datetime:
        try:
            return self._start.astimezone(UTC) + timedelta(seconds=time_s)
        except OverflowError:
            raise InputError(
                f"at {self._speed:g} times real time since {self._start}, the simulated date is off the calendar; "
                "move sensor.simulator.start nearer to the present, or lower sensor.speed"
            ) from None
