"""Logging bad messages without letting a flood of them fill the disk."""

import logging
import time

from fleetform._terminal import printable

_LINES, _PERIOD_S = 20, 60.0


class Complaints:
    def __init__(self, log: logging.Logger) -> None:
        self.total = 0
        self._log, self._since, self._count = log, 0.0, 0

    def add(self, text: str) -> None:
        self.total += 1
        if time.monotonic() - self._since > _PERIOD_S:
            self._since, self._count = time.monotonic(), 0
        self._count += 1
        if self._count <= _LINES:
            self._log.warning("%s", printable(text[:600]))
        if self._count == _LINES:
            self._log.warning("%d complaints so far; more are only counted for the next minute", self.total)
