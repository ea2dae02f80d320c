"""Finding the hits in a stream of samples, whatever their size and sign."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from fleetform._signals.pulses import RestingForce

_TRIGGER_SDS = 10.0  # noise never gets there
_PULSE_SHARE = 0.05  # of a hit: anything smaller is no pulse of its own, and stays inside the force window
_TRACE_SDS, _TRACE_SHARE = 6.0, 5e-4  # above both, a sample still belongs to the pulse or to its ringing
_RINGING = 0.5  # a filter's side lobes stay under this × width / distance; those of an ideal one reach 0.4
_SWING_BACK, _RINGING_WIDTHS = 1.5, 6  # a steep analogue filter rings for longer, and samples miss its crests
_PRE_RINGING = 64  # samples by which a converter's digital filter may ring ahead of the pulse
_MARGIN = 8  # samples before the first trace of a pulse, since channels are not sampled quite together
_BOUNCE_S = 0.25  # a pulse that follows within this time is the hammer's bounce
_LEAST_SPAN = 64  # samples, to tell the noise from

Ending = Literal["block", "hit", "gap", "end"]


class Hit(NamedTuple):
    """Its arrays are valid until the finder is asked for the next."""

    sample: int  # of its peak, in the stream
    start: int  # of its block, likewise
    force: RestingForce  # of shape (n,): a block, or less if something ended it early
    responses: np.ndarray  # (responses, n)
    before: np.ndarray  # the responses ahead of the block
    pulse_end: int  # in the block: from here on, the force is only noise
    bounce: float  # the largest other pulse close by, as a share of the peak; 0 for none
    ending: Ending

    @property
    def peak(self) -> float:
        return float(abs(self.force.values[self.sample - self.start]))


class HitFinder:
    """It looks at the stream at places that depend on the samples alone, so their chunking changes nothing."""

    def __init__(self, channels: int, rate_hz: float, block: int) -> None:
        self.least_peak = 0.0  # smaller pulses are passed over
        self._block, self._most_lead = block, block // 8
        self._span = max(block // 4, _LEAST_SPAN)
        self._bounce = min(max(round(_BOUNCE_S * rate_hz), _LEAST_SPAN // 2), block // 4)
        self._history = self._most_lead + block // 16
        self._reach = self._bounce + block
        self._buffer = np.empty((channels, self._history + max(2 * self._span, self._reach)))
        self._restart(0, after_gap=False)

    @property
    def position(self) -> int:
        """The number of the next sample in the stream."""
        return self._first + self._filled

    def feed(self, values: np.ndarray) -> Iterator[Hit]:
        """Take finite samples of shape (n, channels)."""
        while len(values):
            wanted = self._cursor + (self._reach if self._triggered else 2 * self._span)
            piece, values = np.split(values, [max(wanted - self._filled, 0)])
            self._buffer[:, self._filled : self._filled + len(piece)] = piece.T
            self._filled += len(piece)
            if self._filled >= wanted:
                yield from self._step("block")

    def interrupt(self, ending: Literal["gap", "end"], resume_at: int) -> Iterator[Hit]:
        """Give up the hits that are unfinished, and go on at another sample."""
        while self._cursor < self._filled:
            yield from self._step(ending)
        self._restart(resume_at, after_gap=ending == "gap")

    def _restart(self, first: int, after_gap: bool) -> None:
        self._first, self._gap_end = first, first if after_gap else None
        self._filled = self._cursor = 0
        self._triggered = False  # whether a pulse begins at the cursor

    def _step(self, ending: Ending) -> Iterator[Hit]:
        force = RestingForce.of(self._buffer[0, : self._filled])
        triggered, self._triggered = self._triggered, False
        if not triggered:
            self._search(force)
        elif abs(force.values[self._cursor]) <= _TRACE_SDS * force.noise_sd:
            # No pulse after all, but a step to a new level, or the start of a steady force.
            self._cursor = min(self._cursor + self._bounce, self._filled)
        else:
            hit, self._cursor = self._cut_out(force, ending)
            yield hit
        self._drop(max(self._cursor - self._history, 0))

    def _search(self, force: RestingForce) -> None:
        """It looks a span further than it moves, so that the ringing ahead of a pulse is not taken for one."""
        ahead = np.abs(force.values[self._cursor : self._cursor + 2 * self._span])
        trigger = max(_TRIGGER_SDS * force.noise_sd, _PULSE_SHARE * ahead.max(), self.least_peak)
        loud = np.flatnonzero(ahead[: self._span] > trigger)
        self._triggered = bool(loud.size)
        self._cursor += int(loud[0]) if loud.size else min(self._span, ahead.size)

    def _drop(self, count: int) -> None:
        for row in self._buffer if count else ():  # a row at a time needs little memory for the overlap
            row[: self._filled - count] = row[count : self._filled]
        self._first, self._filled, self._cursor = self._first + count, self._filled - count, self._cursor - count

    def _cut_out(self, force: RestingForce, ending: Ending) -> tuple[Hit, int]:
        """The hit at the cursor, and where to search on from."""
        onset, size = self._cursor, np.abs(force.values)
        peak = onset + int(size[onset : onset + self._bounce].argmax())
        width, others = force.width(peak), _other_pulses(force, peak)
        traces = np.flatnonzero(size > max(_TRACE_SDS * force.noise_sd, _TRACE_SHARE * size[peak]))
        first_trace = traces[traces >= onset - _PRE_RINGING - width].min(initial=onset)
        lead = min(onset - int(first_trace) + _MARGIN + width, self._most_lead)
        start, close_end = max(onset - lead, 0), min(peak + self._bounce, self._filled)

        stop = resume = min(start + self._block, self._filled)
        if stop == start + self._block:
            ending = "block"
        if (later := others[(others >= close_end) & (others < stop + lead)]).size:
            resume, ending = int(later[0]), "hit"
            stop = max(resume - lead, close_end)
        if self._first + start == self._gap_end and onset < lead:
            ending = "gap"
        bounces = size[others[(others >= onset) & (others < close_end)]]
        return Hit(
            sample=self._first + peak,
            start=self._first + start,
            force=RestingForce(force.values[start:stop], force.noise_sd),
            responses=self._buffer[1:, start:stop],
            before=self._buffer[1:, max(start - self._block // 16, 0) : start],
            pulse_end=int(traces[traces < stop].max(initial=peak)) + _MARGIN + width - start,
            bounce=float(bounces.max(initial=0) / size[peak]),
            ending=ending,
        ), resume


def _other_pulses(force: RestingForce, peak: int) -> np.ndarray:
    """The samples that neither noise nor the pulse at `peak` explains. A filter may swing further the other way."""
    height = force.values[peak]
    distance = np.maximum(np.abs(np.arange(force.values.size) - peak), 1)
    width, shares = force.width(peak) + 1, force.values / height
    explained = np.maximum(_RINGING * width / distance, _PULSE_SHARE)
    explained[shares < 0] *= 2
    explained = np.maximum(explained, np.where(shares > 0, _swing_back(-shares, width), _swing_back(shares, width)))
    explained[force.lobe(peak, 2 * _PULSE_SHARE)] = np.inf
    return np.flatnonzero(np.abs(force.values) > np.maximum(abs(height) * explained, _TRACE_SDS * force.noise_sd))


def _swing_back(shares: np.ndarray, width: int) -> np.ndarray:
    """How far a filter may swing one way, having just swung the other by the positive `shares`. A bounce has not."""
    fading = np.arange(shares.size) / (_RINGING_WIDTHS * width)
    recent = np.maximum.accumulate(np.log(np.maximum(shares, np.finfo(float).tiny)) + fading) - fading
    return np.asarray(_SWING_BACK * np.exp(recent))
