"""The time of a recording, from the name that its logger gave it."""

import re
from datetime import UTC, datetime

# The year comes first, since no other order can be read in just one way. A clock is optional, and so are its seconds.
_STAMP = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)(?P<mark>[-_.]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)"
    r"(?:[-_T ]{0,3}(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)(?:[-_.:m]?(?P<second>\d\d))?)?(?!\d)"
)


def time_in_name(name: str) -> datetime | None:
    """Of a name such as `blade_2026-03-14_09-30-00` or `20260314T0930`. It is taken as UTC."""
    for match in _STAMP.finditer(name):
        year, month, day, hour, minute, second = (
            int(match[part] or 0) for part in ("year", "month", "day", "hour", "minute", "second")
        )
        try:
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        except ValueError:
            continue
    return None
