"""Running a command until it is told to stop."""

import logging
import signal
import threading


def as_daemon() -> threading.Event:
    """Log with times, and return an event that SIGTERM and Ctrl-C set."""
    for handler in logging.getLogger().handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # Setting an event takes a lock, which the interrupted thread may hold.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
