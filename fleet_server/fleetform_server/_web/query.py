"""What a page's address asks for."""

from collections.abc import Mapping

Query = Mapping[str, str]


def chosen_number(query: Query, key: str, default: int, count: int) -> int:
    """A choice from 0 to count − 1."""
    text = query.get(key, "")
    return min(int(text), max(count - 1, 0)) if text.isdecimal() and len(text) < 10 else default
