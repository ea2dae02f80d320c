"""Streaming cross-spectra, by Welch's method."""

from collections.abc import Sequence

import numpy as np

from fleetform._errors import InputError
from fleetform._signals import windows
from fleetform._signals.h1 import check_blocks
from fleetform._signals.spectrum import Spectrum

MOST_VALUES = 2**25  # lines × channels², which is 512 MiB


class SpectrumEstimator:
    """Turns chunks of any size into spectra, in constant memory. The result does not depend on the chunking.

    It is used as `FrfEstimator` is. A spectrum comes out every `averages` blocks, or only from `result()` if that is
    None. Only the numbered `lines` are kept. A block that holds NaN or infinity is left out.
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float,
        *,
        block: int,
        averages: int | None = None,
        overlap: float = 0.75,
        lines: range | None = None,
    ) -> None:
        lines = range(block // 2 + 1) if lines is None else lines
        check_blocks(rate_hz, block, averages, overlap)
        for holds, problem in (
            (len(channels) >= 1, "name at least one response channel"),
            (len(lines) * len(channels) ** 2 <= MOST_VALUES, "too many cross-spectra; name fewer channels or bands"),
        ):
            if not holds:
                raise InputError(problem)
        self._channels, self._rate_hz, self._averages = tuple(channels), rate_hz, averages
        self._lines, self._window = slice(lines.start, lines.stop), windows.window("hann", block)
        self._frequency_hz = np.array(lines) * (rate_hz / block)
        self._step = block - int(overlap * block)
        # How far the errors of blocks that lie 1, 2, ... steps apart agree: on one line, and summed over many.
        self._on_a_line = windows.block_correlation(self._window, self._step)
        self._over_lines = np.sqrt(windows.block_correlation(self._window**2, self._step))
        self._buffer = np.empty((len(channels), block))
        self._filled = self._blocks = self._unbroken = 0
        self._pairs_on_a_line = self._pairs_over_lines = 0.0
        self._forget()

    @property
    def samples_to_next_block(self) -> int:
        return int(self._window.size - self._filled)

    def feed(self, chunk: np.ndarray) -> list[Spectrum]:
        """Take samples of shape (n, channels), and return the spectra that they complete."""
        chunk = np.asarray(chunk)
        if chunk.ndim != 2 or chunk.shape[1] != len(self._buffer):
            raise InputError(f"expected samples of shape (n, {len(self._buffer)}), found {chunk.shape}")
        done, start = [], 0
        while start < len(chunk):
            piece = chunk[start : start + self.samples_to_next_block].T
            self._buffer[:, self._filled : self._filled + piece.shape[1]] = piece
            self._filled, start = self._filled + piece.shape[1], start + piece.shape[1]
            if self.samples_to_next_block:
                break
            self._add_block()
            self._filled -= self._step
            self._buffer[:, : self._filled] = self._buffer[:, self._step :]
            if self._blocks == self._averages:
                done.append(self.result())
                self._forget()
        return done

    def gap(self) -> None:
        """Samples were lost: drop the unfinished block, so that none spans the gap."""
        self._filled = self._unbroken = 0

    def reset(self) -> None:
        """Forget every sample so far."""
        self.gap()
        self._forget()

    def result(self) -> Spectrum:
        """The average so far, as a one-sided density."""
        if not self._blocks:
            raise InputError(f"no whole block of {self._window.size} finite samples yet; record longer")
        density = 2 / (self._rate_hz * float(self._window @ self._window) * self._blocks)
        return Spectrum(
            frequency_hz=self._frequency_hz,
            values=np.moveaxis(self._sums * density, 2, 0),
            averages=self._blocks**2 / self._pairs_on_a_line,
            looks=self._blocks**2 / self._pairs_over_lines / windows.lines_per_independent_error("hann"),
            channels=self._channels,
        )

    def _add_block(self) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            means = self._buffer.mean(axis=1)
        if not (np.abs(means) < 1e100).all():
            self._unbroken = 0
            return
        spectra = np.fft.rfft((self._buffer - means[:, None]) * self._window)[:, self._lines]
        conjugates = spectra.conj()
        for sums, spectrum in zip(self._sums, spectra, strict=True):  # a row at a time, to spare an agent's memory
            sums += spectrum * conjugates
        self._pairs_on_a_line += 1 + 2 * float(self._on_a_line[: self._unbroken].sum())
        self._pairs_over_lines += 1 + 2 * float(self._over_lines[: self._unbroken].sum())
        self._blocks, self._unbroken = self._blocks + 1, self._unbroken + 1

    def _forget(self) -> None:
        self._sums = np.zeros((len(self._channels), len(self._channels), self._frequency_hz.size), dtype=complex)
        self._blocks = self._unbroken = 0
        self._pairs_on_a_line = self._pairs_over_lines = 0.0
