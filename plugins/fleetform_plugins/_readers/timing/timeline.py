"""Making a recording of stamped rows. The rate comes from the first rows, and the rest are held to it as they come."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from fleetform import InputError, Recording
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.timing.clock import Clock
from fleetform_plugins._readers.timing.order import in_order
from fleetform_plugins._readers.timing.pace import Measured, habits_of, measure
from fleetform_plugins._readers.timing.placing import uneven_sampling, with_gaps
from fleetform_plugins._readers.timing.rate import rate_from_step
from fleetform_plugins._readers.timing.spool import ReversedRows
from fleetform_plugins._readers.timing.stamped import Stamped, joined
from fleetform_plugins._readers.timing.wraps import unwrapped

_HEAD_ROWS, _HEAD_TICKS = 4096, 32  # enough rows, and enough different stamps, for a rate good to about 1e-5
_MOST_HEAD_CELLS = 2**21
_LARGEST_STAMP = 1e30
_MOST_MISSING = 0.1  # of the stamps; if more rows lack one, leaving them out would thin the recording
_RATES_AGREE = 0.005  # as for --rate
_log = logging.getLogger(__name__)

Batches = Callable[[], Iterator[Stamped]]


def timed_recording(
    notices: Notices,
    clock: Clock,
    batches: Batches,
    *,
    channels: Sequence[str],
    units: Sequence[str] = (),
    stated_rate_hz: float | None = None,
    opened: Iterator[Stamped] | None = None,
) -> Recording:
    """Each call of `batches` starts again at the first row. `opened` is such a pass that the caller has at hand."""
    source = notices.source
    head, batches = _oldest_first(batches, opened or batches(), notices)
    plain = Recording(
        source, tuple(channels), lambda: (each.values for each in batches()), rate_hz=stated_rate_hz, units=tuple(units)
    )
    if not head:
        return plain
    head = list(unwrapped(head, clock.periods, notices))
    rows = joined(head)
    if (habits := habits_of(rows)) is None:
        return replace(plain, start=clock.time_of(rows.times[0]))
    whole = bool((rows.times == np.round(rows.times)).all())
    clock = clock.settled(float(np.median(rows.times)), habits.step, whole)
    stretches = _stretches(in_order(head, habits, notices, clock.spell))
    plain = replace(plain, start=clock.time_of(stretches[0].min()))
    if (measured := measure(stretches, habits.step)) is None:
        notices.warn(f"the stamps in {clock.name!r} are too few or too coarse to tell the rate or lost samples")
        return plain
    pace = measured.pace
    if measured.uneven_from is not None:
        raise uneven_sampling(source, max(stretches, key=len), measured.uneven_from, pace.step, clock.spell)

    def chunks() -> Iterator[np.ndarray]:
        ordered = in_order(unwrapped(batches(), clock.periods, notices), habits, notices, clock.spell)
        return with_gaps(source, ordered, pace, clock.spell)

    return replace(plain, chunks=chunks, rate_hz=_rate(clock, measured, stated_rate_hz, notices))


def _oldest_first(batches: Batches, opened: Iterator[Stamped], notices: Notices) -> tuple[list[Stamped], Batches]:
    """The first batches, and a way to get all of them. Every row has a stamp."""
    rest = _with_stamps(opened, notices)
    head = _head(rest)
    steps = np.diff(joined(head).times) if head else np.empty(0)
    if (steps < 0).sum() <= 2 * (steps > 0).sum():
        return head, lambda: _with_stamps(batches(), notices)
    notices.warn("its newest row comes first, so it was read from the end")
    spool = ReversedRows(notices.source, chain(head, rest))
    return _head(spool.batches()), spool.batches


def _with_stamps(batches: Iterable[Stamped], notices: Notices) -> Iterator[Stamped]:
    rows = missing = 0
    for batch in batches:
        stamped = np.abs(batch.times) < _LARGEST_STAMP
        rows, missing = rows + len(batch), missing + int((~stamped).sum())
        if missing > 1 + _MOST_MISSING * rows:
            raise InputError(
                f"{notices.source}: a time is missing or not a number in {missing} of its first {rows} rows; "
                "export it again, or delete the time column and give --rate"
            )
        if not stamped.all():
            notices.warn("rows without a time were left out")
            batch = batch[stamped]
        if len(batch):
            yield batch


def _head(batches: Iterator[Stamped]) -> list[Stamped]:
    head, rows, ticks, cells = [], 0, 0, 0
    for batch in batches:
        head.append(batch)
        rows += len(batch)
        ticks += int(np.count_nonzero(np.diff(batch.times)))
        cells += len(batch) + batch.values.size
        if (rows >= _HEAD_ROWS and ticks >= _HEAD_TICKS) or cells >= _MOST_HEAD_CELLS:
            break
    return head


def _stretches(batches: Iterable[Stamped]) -> list[np.ndarray]:
    """The stamps, in one array for each start of the clock."""
    stretches: list[list[np.ndarray]] = []
    for batch in batches:
        if batch.restarts or not stretches:
            stretches.append([])
        stretches[-1].append(batch.times)
    return [np.concatenate(parts) for parts in stretches]


def _rate(clock: Clock, measured: Measured, stated_hz: float | None, notices: Notices) -> float | None:
    step = measured.pace.step
    if clock.counts_samples or (clock.unit_s is None and stated_hz):
        return stated_hz
    if clock.unit_s is None:
        _log.info(
            "%s: the unit of %r cannot be told, so the rate must be given with --rate, or the unit in the heading, as "
            "in `time (ms)`. Its step of %.6g would mean %.6g Hz in s, %.6g Hz in ms and %.6g Hz in µs",
            *(notices.source, clock.name, step, 1 / step, 1e3 / step, 1e6 / step),
        )
        return None
    tolerance = 4 * measured.step_error
    rate_hz = rate_from_step(step * clock.unit_s, max(tolerance, 2e-6))
    if not stated_hz:
        return rate_hz
    # A heading that names no unit may hide milliseconds, and the stated rate then shows it.
    if any(abs(rate_hz * scale / stated_hz - 1) < _RATES_AGREE + tolerance for scale in (1, 1e3, 1e6, 1e9)):
        return stated_hz
    notices.warn(f"it states a rate of {stated_hz:g} Hz, but its times show {rate_hz:.7g} Hz, which is used")
    return rate_hz
