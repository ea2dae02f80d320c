"""Handing out stored or computed samples at some multiple of real time."""

import time

_READ_S = 0.5


class Pace:
    def __init__(self, samples_per_s: float) -> None:
        self._samples_per_s = samples_per_s
        self._due_s = time.monotonic()

    def chunk_size(self, most: int) -> int:
        """As many samples as keep a read short."""
        return max(1, min(most, int(self._samples_per_s * _READ_S)))

    def wait_for(self, count: int) -> None:
        """Sleep until `count` more samples are due. A reader that has fallen behind does not rush to catch up."""
        self._due_s = max(self._due_s, time.monotonic() - _READ_S) + count / self._samples_per_s
        time.sleep(max(0.0, self._due_s - time.monotonic()))
