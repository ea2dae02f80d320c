"""Telling the user what a reader put right in a file."""

import logging

_log = logging.getLogger(__name__)


class Notices:
    """Each kind of thing is said once, however often the file has it and however often the file is read."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._said: set[str] = set()

    def warn(self, what: str, first_at: str = "") -> None:
        if what not in self._said:
            self._said.add(what)
            _log.warning("%s: %s%s", self.source, what, f" (first at {first_at})" if first_at else "")
