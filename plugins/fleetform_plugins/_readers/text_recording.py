"""Making a recording of a text file's rows: which column tells the time, and which are channels."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import chain
from typing import NamedTuple

import numpy as np

from fleetform import InputError, Recording
from fleetform._signals.gaps import lost_samples
from fleetform_plugins._readers.layout import Layout
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.rows import Rows, read_rows
from fleetform_plugins._readers.timing.clock import Clock
from fleetform_plugins._readers.timing.headings import (
    SHORTEST_PLAIN_NAME,
    clock_named,
    counts_samples,
    may_be_times,
    names_time,
    runs_one_way,
)
from fleetform_plugins._readers.timing.stamped import Stamped
from fleetform_plugins._readers.timing.stamps import StampReader
from fleetform_plugins._readers.timing.timeline import timed_recording

_COUNTER_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_CLOCKS_AGREE = 0.2  # a host's stamps are rough, and units are a thousandfold apart


class _Timing(NamedTuple):
    """A row's time is its stamp, or the number in a column, or the sum of the two."""

    clock: Clock
    column: int | None = None
    column_scale: float = 1.0
    uses_stamps: bool = False


def text_recording(layout: Layout, stated_rate_hz: float | None) -> Recording:
    return _TextRecording(layout, stated_rate_hz).recording()


class _TextRecording:
    def __init__(self, layout: Layout, stated_rate_hz: float | None) -> None:
        self._layout, self._stated_rate_hz = layout, stated_rate_hz
        self._notices = Notices(str(layout.path))
        self._stamps = StampReader(layout.stamp.example, layout.stamp.name, self._notices) if layout.stamp else None

    def recording(self) -> Recording:
        layout, opened = self._layout, self._rows()
        head = next(opened, None)
        counters = self._counters(head) if head else []
        timing = self._timing(head, counters) if head else None
        if not timing or timing.clock.counts_samples:
            self._warn_of_unread_times()
        if not head or not timing:
            source, names = self._notices.source, layout.channel_names
            return Recording(source, names, self._untimed_chunks, rate_hz=self._stated_rate_hz, units=layout.units)
        channels = [n for n in range(len(layout.columns)) if n != timing.column and n not in counters]
        if not channels:
            raise InputError(f"{layout.path} holds times or counts, but no samples; export the sensors' columns too")
        recording = timed_recording(
            self._notices,
            timing.clock,
            lambda: self._stamped(self._rows(), timing, channels),
            channels=[layout.channel_names[n] for n in channels],
            units=[layout.units[n] for n in channels],
            stated_rate_hz=self._stated_rate_hz,
            opened=self._stamped(chain([head], opened), timing, channels),
        )
        if recording.start or timing.uses_stamps:
            return recording
        return replace(recording, start=self._start_by_stamps(head))

    def _rows(self) -> Iterator[Rows]:
        return read_rows(self._layout, self._notices)

    def _untimed_chunks(self) -> Iterator[np.ndarray]:
        """Without times, nothing says that a logger which wrote its header again had gone on sampling."""
        for rows in self._rows():
            if rows.follows_header:
                yield lost_samples(1, rows.values.shape[1])
            yield rows.values

    def _stamped(self, batches: Iterable[Rows], timing: _Timing, channels: list[int]) -> Iterator[Stamped]:
        for rows in batches:
            times = self._seconds(rows) if timing.uses_stamps else np.zeros(len(rows.values))
            if timing.column is not None:
                times = times + rows.values[:, timing.column] * timing.column_scale
            yield Stamped(times, rows.values[:, channels])

    def _seconds(self, rows: Rows) -> np.ndarray:
        assert self._stamps and rows.stamps is not None
        return self._stamps.seconds(rows.stamps, lambda index: f"{self._layout.path}, line {rows.lines[index]}")

    def _counters(self, head: Rows) -> list[int]:
        """A first column without a heading, among columns with one, may be a data frame's index."""
        names = self._layout.names
        named = [n for n, name in enumerate(names) if name or (n == 0 and any(names))]
        return [n for n in named if counts_samples(names[n], head.values[:, n]) and not self._is_rate_column(head, n)]

    def _is_rate_column(self, head: Rows, column: int) -> bool:
        """Whether a first column steps as the stated rate says that seconds would."""
        times = head.values[:, column]
        if column or not self._stated_rate_hz or len(times) < 2 or not (np.abs(times) < 1e30).all():
            return False
        steps = np.diff(times) * self._stated_rate_hz
        return runs_one_way(times) and bool(min(abs(abs(step) - 1) for step in (steps.mean(), np.median(steps))) < 0.01)

    def _timing(self, head: Rows, counters: list[int]) -> _Timing | None:
        """A device's own clock is preferred to dates and times of day, which are often a host's."""
        numeric = self._time_column(head)
        if self._stamps and (not numeric or np.diff(self._seconds(head)).any()):
            by_stamps = _Timing(self._stamps.clock(), uses_stamps=True)
            return self._beside_stamps(numeric, by_stamps, head) if numeric else by_stamps
        if not numeric and counters:
            return _Timing(Clock(self._layout.channel_names[counters[0]], counts_samples=True), counters[0])
        return numeric

    def _time_column(self, head: Rows) -> _Timing | None:
        layout = self._layout
        named = [
            _Timing(clock, column)
            for column, heading in enumerate(zip(layout.names, layout.units, strict=True))
            if (clock := clock_named(*heading)) and may_be_times(head.values[:, column])
        ]
        moving = [timing for timing in named if len(np.unique(head.values[:, timing.column])) > 1]
        # Whole seconds of Unix time may stand still for a whole batch, at a high rate.
        still = [timing for timing in named if not layout.stamp and len(timing.clock.name) >= SHORTEST_PLAIN_NAME]
        if found := moving or still:
            return found[0]
        return _Timing(Clock(layout.channel_names[0], 1.0), 0) if self._is_rate_column(head, 0) else None

    def _beside_stamps(self, numeric: _Timing, by_stamps: _Timing, head: Rows) -> _Timing:
        """The timing of rows that have both a stamp and a column of times."""
        seconds, numbers, unit_s = self._seconds(head), head.values[:, numeric.column], numeric.clock.unit_s
        if unit_s:
            is_fraction = (seconds == np.round(seconds)).all() and 0 <= numbers.min() <= numbers.max() * unit_s < 1
            return by_stamps._replace(column=numeric.column, column_scale=unit_s) if is_fraction else numeric
        elapsed_s, counted = float(seconds[-1] - seconds[0]), float(numbers[-1]) - float(numbers[0])
        for unit_s in _COUNTER_UNITS_S:
            if abs(counted * unit_s - elapsed_s) < _CLOCKS_AGREE * abs(elapsed_s):
                return numeric._replace(clock=replace(numeric.clock, unit_s=unit_s))
        if (numbers != np.round(numbers)).any():
            return numeric
        return by_stamps._replace(column=numeric.column, column_scale=0.0)

    def _start_by_stamps(self, head: Rows) -> datetime | None:
        if not self._stamps or not (clock := self._stamps.clock()).zero:
            return None
        seconds = self._seconds(head)
        batches = self._rows() if seconds[-1] < seconds[0] else [head]
        earliest = min(np.fmin.reduce(self._seconds(rows), initial=np.inf) for rows in batches)
        return clock.time_of(float(earliest))

    def _warn_of_unread_times(self) -> None:
        for name in self._layout.names:
            if len(name) >= SHORTEST_PLAIN_NAME and names_time(name):
                self._notices.warn(f"{name!r} neither rises nor falls, so it is read as a channel and not as the time")
        for name, cell in self._layout.texts.items():
            if names_time(name):
                self._notices.warn(
                    f"cannot read times such as {cell[:40]!r} in {name!r}, so the rate, the order of the rows and "
                    "lost samples are not checked; write them as 2026-03-31 14:05:00.125"
                )
