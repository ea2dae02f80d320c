"""Streaming H1, H2 and coherence."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fleetform._errors import InputError
from fleetform._signals import windows
from fleetform._signals.frf import Frf
from fleetform._signals.lines import Runs, covers, numbers_of
from fleetform._signals.spectra import BandSums, SpectralSums, Sums, reciprocal

MAX_BLOCK = 2**22


def check_blocks(rate_hz: float, block: int, averages: int | None, overlap: float) -> None:
    """Refuse settings by which no estimator can cut samples into blocks."""
    for holds, problem in (
        (0 < rate_hz < np.inf, f"the sample rate must be above 0 Hz, found {rate_hz}"),
        (16 <= block <= MAX_BLOCK, f"block must be 16 to {MAX_BLOCK} samples, found {block}"),
        (averages is None or averages >= 1, f"averages must be at least 1, found {averages}"),
        (0 <= overlap <= 0.95, f"overlap must be a fraction from 0 to 0.95, found {overlap}"),
    ):
        if not holds:
            raise InputError(problem)


class FrfEstimator:
    """Turns chunks of any size into FRFs, in constant memory. The result does not depend on the chunking.

    With X and Y the windowed spectra of the force and a response, each less its block's mean,

        H1 = <conj(X) Y> / <|X|²>,    H2 = <|Y|²> / <X conj(Y)>,    coherence = H1 / H2.

    `channels` names the columns of a chunk, force first. An FRF comes out every `averages` blocks, or only from
    `result()` if that is None. Linear averaging then starts afresh; exponential averaging carries on, and weighs
    each block 1 − 1/averages times as much as the next. A block that holds NaN or infinity is left out.

    Blocks that overlap, or are weighted unevenly, are worth fewer independent ones. With the weights w, and the
    `windows.block_correlation` ρ, an FRF's `averages` is

        n = (Σ_i w_i)² / Σ_ij w_i w_j ρ_ij

    From n and the coherence, `noise.coherence_variance` finds how uncertain each line is.
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float = 800.0,
        *,
        block: int = 16384,
        averages: int | None = 20,
        overlap: float = 0.0,
        window: str = "hann",
        averaging: Literal["linear", "exponential"] = "linear",
        estimator: Literal["h1", "h2"] = "h1",
    ) -> None:
        check_blocks(rate_hz, block, averages, overlap)
        for holds, problem in (
            (len(channels) >= 2, "name a force channel and at least one response"),
            (averaging in ("linear", "exponential"), f"averaging must be linear or exponential, found {averaging!r}"),
            (averaging == "linear" or averages is not None, "exponential averaging needs a number of averages"),
            (estimator in ("h1", "h2"), f"the estimator must be h1 or h2, found {estimator!r}"),
        ):
            if not holds:
                raise InputError(problem)
        self._spacing_hz = rate_hz / block
        self._frequency_hz = np.arange(block // 2 + 1) * self._spacing_hz
        self._responses, self._averages, self._estimator = tuple(channels[1:]), averages, estimator
        self._exponential = averaging == "exponential"
        self._decay = 1 - 1 / averages if self._exponential and averages else 1.0
        self._window_name, self._window = window, windows.window(window, block)
        self._step = block - int(overlap * block)
        correlation = windows.block_correlation(self._window, self._step)
        self._weighted_correlation = correlation * self._decay ** np.arange(1, correlation.size + 1)
        self._buffer = np.empty((len(channels), block))
        self._sums: Sums = SpectralSums(len(channels), self._window, self._decay)
        self._filled = self._blocks = 0
        self._unbroken = 0  # the latest blocks with no gap between them, which alone can overlap the next
        self._weight = 0.0  # Σ w_i
        self._weight_pairs = 0.0  # Σ w_i w_j ρ_ij

    @property
    def samples_to_next_block(self) -> int:
        return int(self._window.size - self._filled)

    def feed(self, chunk: np.ndarray) -> list[Frf]:
        """Take samples of shape (n, channels), and return the FRFs that they complete."""
        chunk = np.asarray(chunk)
        if chunk.ndim != 2 or chunk.shape[1] != len(self._buffer):
            raise InputError(f"expected samples of shape (n, {len(self._buffer)}), found {chunk.shape}")
        done, start = [], 0
        while start < len(chunk):
            piece = chunk[start : start + self.samples_to_next_block].T
            start += piece.shape[1]
            # A whole block needs no gathering, if it is laid out as the buffer is.
            if piece.shape != self._buffer.shape or piece.dtype != float or piece.strides[1] != piece.itemsize:
                self._buffer[:, self._filled : self._filled + piece.shape[1]] = piece
                self._filled += piece.shape[1]
                if self.samples_to_next_block:
                    break
                piece = self._buffer
            self._add_block(piece)
            self._filled = piece.shape[1] - self._step
            self._buffer[:, : self._filled] = piece[:, self._step :]
            if self._blocks == self._averages:
                done.append(self.result())
                self._blocks = 0
                if not self._exponential:
                    self._forget()
        return done

    def gap(self) -> None:
        """Samples were lost: drop the unfinished block, so that none spans the gap."""
        self._filled = self._unbroken = 0

    def reset(self) -> None:
        """Forget every sample so far."""
        self.gap()
        self._forget()

    def result(self) -> Frf:
        """The average so far. A line with no force or no response has the value 0 and the coherence 0."""
        if not self._weight:
            raise InputError(
                f"no whole block of {self._window.size} finite samples yet; record longer or use a smaller block"
            )
        h1, coherence = self._sums.h1_and_coherence()
        return Frf(
            self._frequency_hz,
            h1 if self._estimator == "h1" else h1 * reciprocal(coherence),
            coherence,
            channels=self._responses,
            window=self._window_name,
            averages=max(1.0, self._weight**2 / self._weight_pairs),
        )

    def _add_block(self, block: np.ndarray) -> None:
        if not self._sums.add(block):
            self._unbroken = 0
            return
        self._weight = self._decay * self._weight + 1
        with_earlier_blocks = float(self._weighted_correlation[: self._unbroken].sum())
        self._weight_pairs = self._decay**2 * self._weight_pairs + 1 + 2 * with_earlier_blocks
        self._blocks += 1
        self._unbroken += 1

    def _forget(self) -> None:
        self._sums.clear()
        self._blocks = self._unbroken = 0
        self._weight = self._weight_pairs = 0.0


class BandFrfEstimator(FrfEstimator):
    """One that can be told to work out only some lines, at little more than the cost of the FFTs."""

    _runs: Runs = ()  # of the lines being summed; none stands for all

    def keep(self, runs: Runs) -> None:
        """From the next FRF on, give just these lines, or all if there are none. An average under way keeps its own.

        An exponential average is always under way.
        """
        if self._weight or runs == self._runs:
            return
        channels, block = self._buffer.shape
        lines = numbers_of(runs) if runs else np.arange(block // 2 + 1)
        self._runs, self._frequency_hz = runs, lines * self._spacing_hz
        if runs:
            self._sums = BandSums(channels, block, windows.line_weights(self._window_name), lines)
        else:
            self._sums = SpectralSums(channels, self._window, self._decay)

    def drop_unless_it_has(self, runs: Runs) -> bool:
        """Give up an average under way that lacks some of these lines, and say whether there was one."""
        lacks = bool(self._weight and self._runs) and not covers(self._runs, runs)
        if lacks:
            self._forget()
        return lacks
