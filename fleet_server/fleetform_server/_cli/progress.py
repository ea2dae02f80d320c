"""Showing how far long work has come, on standard error: as a bar on a terminal, and as plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from tqdm import tqdm

_LOG_PERIOD_S = 10.0  # often enough to show that it lives, and seldom enough to keep a log short


class _Bars:
    """One bar at a time, which is wiped when its stage ends."""

    def __init__(self) -> None:
        self._stage = ""
        self._bar: tqdm[NoReturn] | None = None

    def show(self, stage: str, done: int, total: int) -> None:
        from tqdm import tqdm  # not at the top, since every command loads this module

        if self._bar is None or stage != self._stage:
            self.close()
            self._stage, self._bar = stage, tqdm(desc=stage, total=total, unit="", leave=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class _Lines:
    """A whole line when a stage ends, and one now and then while it lasts."""

    def __init__(self) -> None:
        self._last_line, self._written_s = "", time.monotonic()

    def show(self, stage: str, done: int, total: int) -> None:
        if done < total and time.monotonic() - self._written_s < _LOG_PERIOD_S:
            return
        line = f"{stage}: {done} of {total} ({100 * done // total if total else 100}%)"
        if line != self._last_line:
            print(line, file=sys.stderr, flush=True)
            self._last_line, self._written_s = line, time.monotonic()

    def close(self) -> None:
        """Every line is complete already."""


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Gives a function that takes a stage's name, the steps that are done, and its steps in all."""
    display = _Bars() if sys.stderr.isatty() else _Lines()
    try:
        yield display.show
    finally:
        display.close()
