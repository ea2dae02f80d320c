"""Showing how far training has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on standard error for each stage. In a log it is drawn just at the stage's start and end."""
    import sys

    from tqdm import tqdm

    bars: dict[str, tqdm[Any]] = {}

    def close() -> None:
        for bar in bars.values():
            bar.close()

    def progress(stage: str, done: int, total: int) -> None:
        if stage not in bars:
            close()
            bars[stage] = tqdm(desc=stage, total=total, unit="", mininterval=0.1 if sys.stderr.isatty() else 60)
        bars[stage].update(done - bars[stage].n)

    try:
        yield progress
    finally:
        close()
