"""How much a link can carry in a moment, judged by what has crossed it."""

import math
import time

from fleetform._messages.limits import MAX_PACKET_BYTES
from fleetform._units import HOUR_S

MOMENT_S = 2.0  # the longest that an alarm should wait behind other bytes; under half the shortest keep-alive
THIN_BYTES = 2**14  # what 64 kbit/s carries in that moment. Every link is taken for so thin until it shows otherwise
_LEAST_BYTES = 2**12  # the time of anything smaller tells of the link's delay, and not of its speed
_GROWTH, _WARY_GROWTH = 10.0, 1.25  # of a budget over the bytes that have shown it, since a burst may flatter a link
_WARY_S = 600.0
_CEILING_S = HOUR_S


class Pace:
    """`budget` is how many bytes may be under way at once."""

    def __init__(self) -> None:
        self.budget = THIN_BYTES
        self._slow_at_s = -math.inf

    def crossed(self, size: int, elapsed_s: float) -> None:
        in_a_moment = size * MOMENT_S / max(elapsed_s, 1e-6)
        if elapsed_s <= MOMENT_S:
            growth = _WARY_GROWTH if time.monotonic() - self._slow_at_s < _WARY_S else _GROWTH
            shown = min(in_a_moment, growth * size, MAX_PACKET_BYTES) if size >= _LEAST_BYTES / 2 else 0
            self.budget = max(self.budget, int(shown))
        elif size >= _LEAST_BYTES:
            self.budget = max(_LEAST_BYTES, min(self.budget, int(in_a_moment)))
            self._slow_at_s = time.monotonic()

    def stalled(self) -> None:
        """What was sent has not crossed in many moments."""
        self._slow_at_s = time.monotonic()
        self.broke(THIN_BYTES)

    def broke(self, lost_bytes: int) -> None:
        """The next connection may take another route. If much was lost with this one, less is risked."""
        self.budget = min(self.budget, THIN_BYTES)
        if lost_bytes > self.budget / 2:
            self.budget = max(_LEAST_BYTES, self.budget // 2)


class Ceiling:
    """A limit on packets that the broker has but does not announce. It shows as large ones that never arrive."""

    def __init__(self) -> None:
        self._suspect: int | None = None  # the size that was lost last
        self._bytes, self._since_s = MAX_PACKET_BYTES, -math.inf

    @property
    def payload_bytes(self) -> int:
        return self._bytes if time.monotonic() - self._since_s < _CEILING_S else MAX_PACKET_BYTES

    def arrived(self, size: int) -> None:
        if self._suspect and size >= self._suspect:
            self._suspect = None

    def lost(self, size: int) -> bool:
        """True if that lowers the ceiling. One loss may be chance."""
        if size <= THIN_BYTES:
            return False
        again, self._suspect = self._suspect is not None, size
        if again:
            self._bytes, self._since_s = size // 2, time.monotonic()
        return again
