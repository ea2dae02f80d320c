"""Streaming FRFs from hammer hits."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._signals import windows
from fleetform._signals.frf import Frf
from fleetform._signals.h1 import MAX_BLOCK
from fleetform._signals.hammer.finder import Hit, HitFinder
from fleetform._signals.hammer.judge import Flaw, Judge
from fleetform._signals.hammer.ringing import RingDown
from fleetform._signals.hammer.windowing import needed_decay_per_s, windowed_block
from fleetform._signals.resampling import resample_transient
from fleetform._signals.spectra import SpectralSums, reciprocal

LEAST_BLOCK = 64
_SLIGHTEST = 0.02  # of the last good hit: less is the hammer being handled
_OVERLOADS_KEPT = 256


class Verdict(NamedTuple):
    """On one hit, which was averaged unless it has a flaw."""

    number: int  # from 1
    sample: int  # of its peak
    peak: float
    flaw: Flaw | None


class _Overload(NamedTuple):
    start: int
    stop: int
    channels: Collection[int]


class HammerEstimator:
    """Averages one block for each good hit, in constant memory. The result does not depend on the chunking.

    `channels` names the columns of a chunk, force first. The methods that yield verdicts do their work as they are
    iterated, so that an average can be taken after any hit. Its first hit decides on its exponential window.
    """

    def __init__(
        self, channels: Sequence[str], rate_hz: float, block: int, estimator: Literal["h1", "h2"] = "h1"
    ) -> None:
        for holds, problem in (
            (len(channels) >= 2, "name a force channel and at least one response"),
            (0 < rate_hz < np.inf, f"the sample rate must be above 0 Hz, found {rate_hz}"),
            (LEAST_BLOCK <= block <= MAX_BLOCK, f"block must be {LEAST_BLOCK} to {MAX_BLOCK} samples, found {block}"),
            (estimator in ("h1", "h2"), f"the estimator must be h1 or h2, found {estimator!r}"),
        ):
            if not holds:
                raise InputError(problem)
        self.averaged = 0
        self.step = 1.0  # the true rate over `rate_hz`. A hit is judged as it was sampled, and then resampled
        self._channels, self._rate_hz, self._block, self._estimator = tuple(channels), rate_hz, block, estimator
        self._finder, self._judge = HitFinder(len(channels), rate_hz, block), Judge(channels, block)
        self._sums = SpectralSums(len(channels), np.ones(block), decay=1.0)
        self._overloads: deque[_Overload] = deque(maxlen=_OVERLOADS_KEPT)
        self._hits, self._decay_per_s = 0, 0.0

    @property
    def position(self) -> int:
        """The number of the next sample."""
        return self._finder.position

    def feed(self, values: np.ndarray, clipped: Collection[int] = ()) -> Iterator[Verdict]:
        """Take finite samples of shape (n, channels). `clipped` numbers the channels known to overload in them."""
        if clipped:
            self._note_overload(_Overload(self.position, self.position + len(values), clipped))
        return self._take(self._finder.feed(values))

    def gap(self, resume_at: int) -> Iterator[Verdict]:
        """Samples were lost, and the next has this number."""
        return self._take(self._finder.interrupt("gap", resume_at))

    def end(self) -> Iterator[Verdict]:
        """A recording is over. Another may follow, and adds to the same average."""
        yield from self._take(self._finder.interrupt("end", 0))
        self._judge.forget()
        self._overloads.clear()

    def result(self) -> Frf:
        """The average of the good hits since `start_afresh`."""
        h1, coherence = self._sums.h1_and_coherence()
        return Frf(
            np.arange(self._block // 2 + 1) * (self._rate_hz / self._block),
            h1 if self._estimator == "h1" else h1 * reciprocal(coherence),
            coherence,
            channels=self._channels[1:],
            window=windows.hammer_window(self._decay_per_s),
            averages=float(self.averaged),
        )

    def start_afresh(self) -> None:
        self._sums.clear()
        self.averaged = 0

    def _note_overload(self, new: _Overload) -> None:
        if self._overloads and (last := self._overloads[-1]).stop == new.start and last.channels == new.channels:
            new = new._replace(start=self._overloads.pop().start)
        self._overloads.append(new)

    def _clipped_in(self, hit: Hit) -> set[int]:
        """Only the first half counts: a sensor flags a whole chunk, and the last may hold the next hit too."""
        middle = hit.start + hit.responses.shape[1] // 2
        during = (each for each in self._overloads if each.start < middle and each.stop > hit.start)
        return {channel for each in during for channel in each.channels}

    def _take(self, hits: Iterable[Hit]) -> Iterator[Verdict]:
        for hit in hits:
            ring_down = RingDown.of(hit)
            if not self._judge.is_hit(hit, ring_down):
                continue
            self._hits += 1
            if not (flaw := self._judge.flaw(hit, ring_down, self._clipped_in(hit))):
                self._average(hit)
            yield Verdict(self._hits, hit.sample, hit.peak, flaw)

    def _average(self, hit: Hit) -> None:
        if not self.averaged:
            self._decay_per_s = needed_decay_per_s(hit, self._rate_hz, self._block)
        block = windowed_block(hit, self._block, self._decay_per_s / self._rate_hz / self.step)
        if self.step != 1:
            resample_transient(block, self.step)
        self.averaged += self._sums.add(block)
        self._finder.least_peak = _SLIGHTEST * hit.peak
