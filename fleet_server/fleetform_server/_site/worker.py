"""A daemon's `run` on a thread."""

import threading
from collections.abc import Callable, Collection

_STOPPING_S = 30.0  # a daemon takes a second, but a busy machine may hold it up


class Worker:
    def __init__(self, run: Callable[[threading.Event], None]) -> None:
        self.stop = threading.Event()
        self.thread = threading.Thread(target=run, args=(self.stop,), daemon=True)
        self.thread.start()


def stop_all(workers: Collection[Worker]) -> None:
    """They wind down side by side."""
    for worker in workers:
        worker.stop.set()
    for worker in workers:
        worker.thread.join(_STOPPING_S)
