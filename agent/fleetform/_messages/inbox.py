"""The queue between a daemon's threads and its main loop."""

import threading
from collections import deque

_OVERHEAD_BYTES = 500


class Inbox:
    """Bounded in bytes, so that neither a flood nor a backlog can exhaust memory."""

    def __init__(self, max_bytes: int) -> None:
        self._items: deque[tuple[object, int]] = deque()
        self._free = max_bytes
        self._changed = threading.Condition()

    def put(self, item: object, size: int = 0, timeout_s: float | None = None) -> bool:
        """With a timeout, wait that long for room and then give up. Without, take the item regardless."""
        with self._changed:
            if (
                self._free <= 0
                and timeout_s is not None
                and not self._changed.wait_for(lambda: self._free > 0, timeout_s)
            ):
                return False
            self._items.append((item, size + _OVERHEAD_BYTES))
            self._free -= size + _OVERHEAD_BYTES
            if len(self._items) == 1:
                self._changed.notify_all()
        return True

    def take(self, timeout_s: float, most: int = 5000) -> list[object]:
        with self._changed:
            self._changed.wait_for(lambda: self._items, timeout_s)
            taken = [self._items.popleft() for _ in range(min(most, len(self._items)))]
            self._free += sum(size for _, size in taken)
            self._changed.notify_all()
        return [item for item, _ in taken]
