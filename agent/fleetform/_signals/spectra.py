"""Running sums of windowed auto- and cross-spectra."""

from abc import ABC, abstractmethod

import numpy as np

_ROWS_AT_ONCE = 4  # even, since NumPy transforms rows in pairs; more would cost an edge device memory, and gain nothing
_BAND_ROWS_AT_ONCE = 16  # each call of the FFT has a cost of its own, and the small sums leave memory for more rows
_LARGEST_MEAN = 1e100  # its square is still finite
_DC_LINES = 5  # a constant reaches no further under any of the cosine-sum windows


class Sums(ABC):
    """Σ conj(X) Y for each response, and Σ |X|² and Σ |Y|²."""

    def __init__(self, channels: int, lines: int) -> None:
        self._shape = channels, lines
        self.clear()

    def clear(self) -> None:
        """New zeros take no memory until they are written to, which leaves it to the FRF that has just come out."""
        channels, lines = self._shape
        self._cross = np.zeros((channels - 1, lines), dtype=complex)
        self._squares = np.zeros((channels, 2 * lines))  # real and imaginary parts, side by side

    @abstractmethod
    def add(self, block: np.ndarray) -> bool:
        """Add a block of shape (channels, n), less each row's mean. False, and no change, if it is not finite.

        The sums are the same to the last bit for any block whose rows are contiguous.
        """

    def h1_and_coherence(self) -> tuple[np.ndarray, np.ndarray]:
        """Both have the shape (responses, lines), and are 0 on a line with no force or no response."""
        per_force = reciprocal(self._squares[0, ::2] + self._squares[0, 1::2])
        coherence = np.empty(self._cross.shape)
        for cross, squares, row in zip(self._cross, self._squares[1:], coherence, strict=True):
            explained = ((cross * per_force) * cross.conj()).real
            np.minimum(explained * reciprocal(squares[::2] + squares[1::2]), 1.0, out=row)
        return self._cross * per_force, coherence


class SpectralSums(Sums):
    """Of all lines. Before each block, the sums are multiplied by `decay`."""

    def __init__(self, channels: int, window: np.ndarray, decay: float) -> None:
        super().__init__(channels, window.size // 2 + 1)
        self._window, self._decay, self._ones = window, decay, np.ones(window.size)
        self._dc_leak = np.fft.rfft(window)[:_DC_LINES].copy()

    def add(self, block: np.ndarray) -> bool:
        with np.errstate(invalid="ignore", over="ignore"):
            means = np.vecdot(block, self._ones)[:, None] / block.shape[1]
        if not (np.abs(means) < _LARGEST_MEAN).all():
            return False
        if self._decay != 1:
            self._cross *= self._decay
            self._squares *= self._decay
        windowed = np.empty((_ROWS_AT_ONCE, block.shape[1]))
        work = np.empty((_ROWS_AT_ONCE + 2, self._shape[1]), dtype=complex)
        force, product = work[-2:]
        cross, product_parts = self._cross.view(float), product.view(float)
        for first in range(0, len(block), _ROWS_AT_ONCE):
            rows = block[first : first + _ROWS_AT_ONCE]
            spectra = np.fft.rfft(np.multiply(rows, self._window, out=windowed[: len(rows)]), out=work[: len(rows)])
            spectra[:, :_DC_LINES] -= means[first : first + _ROWS_AT_ONCE] * self._dc_leak
            for row, (spectrum, parts) in enumerate(zip(spectra, spectra.view(float), strict=True), first):
                if row:
                    np.multiply(spectrum, force, out=product)
                    cross[row - 1] += product_parts
                else:
                    np.conjugate(spectrum, out=force)
                self._squares[row] += np.square(parts, out=parts)
        return True


class BandSums(Sums):
    """Of the numbered `lines` alone. A block is transformed as it is, and the window is applied to just those lines.

    So nothing but the FFT passes over the samples. `weights` are the window's `line_weights`.
    """

    def __init__(self, channels: int, block: int, weights: np.ndarray, lines: np.ndarray) -> None:
        super().__init__(channels, lines.size)
        self._weights, reach = weights, weights.size // 2
        needed = (lines + np.arange(-reach, reach + 1)[:, None]) % block  # (weights, lines)
        # Past either end, the spectrum of real samples goes on as its own conjugate, backwards.
        self._mirrored = np.nonzero(needed > block // 2)
        self._sources = np.minimum(needed, block - needed)
        self._work = np.empty((min(channels, _BAND_ROWS_AT_ONCE), block // 2 + 1), dtype=complex)

    def add(self, block: np.ndarray) -> bool:
        windowed = np.empty(self._shape, dtype=complex)
        for first in range(0, len(block), _BAND_ROWS_AT_ONCE):
            rows = block[first : first + _BAND_ROWS_AT_ONCE]
            with np.errstate(invalid="ignore", over="ignore"):
                spectra = np.fft.rfft(rows, out=self._work[: len(rows)])
            if not (np.abs(spectra[:, 0].real) < _LARGEST_MEAN * block.shape[1]).all():
                return False
            spectra[:, 0] = 0  # which takes the mean away
            neighbours = spectra.take(self._sources, axis=1)  # (rows, weights, lines)
            if self._mirrored[0].size:
                neighbours.imag[:, *self._mirrored] *= -1
            np.matmul(self._weights, neighbours.view(float), out=windowed[first : first + len(rows)].view(float))
        self._cross += windowed[1:] * windowed[0].conj()
        self._squares += np.square(windowed.view(float))
        return True


def reciprocal(values: np.ndarray) -> np.ndarray:
    """1 / x, and 0 for 0."""
    return np.asarray(1 / np.where(values > 1e-300, values, np.inf))
