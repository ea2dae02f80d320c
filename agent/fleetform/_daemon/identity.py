"""Which of the devices under a member's name this one is, and whether there is another."""

import logging
import math
import secrets
import time

from fleetform._messages.topics import twin_text

_WARNING_LASTS_S = 30.0  # the server repeats it each second, but twins keep throwing each other off the broker
_log = logging.getLogger(__name__)


class Identity:
    """`run` is never stored, since a copy of the disk would hold it too."""

    def __init__(self, member: str) -> None:
        self.run = secrets.token_hex(8)
        self._member, self._warned_s = member, -math.inf

    @property
    def has_twin(self) -> bool:
        return time.monotonic() - self._warned_s < _WARNING_LASTS_S

    @property
    def problem(self) -> str | None:
        return twin_text(self._member) if self.has_twin else None

    def hear_of_twin(self) -> None:
        if not self.has_twin:
            _log.error("%s", twin_text(self._member))
        self._warned_s = time.monotonic()
