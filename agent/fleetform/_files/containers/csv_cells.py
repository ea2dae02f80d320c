"""Writing a container's text as the cells of a CSV line."""

import re

from fleetform._files.text import NO_COMMENT

_LINE_BREAKS = re.compile(r"[\r\n\0]+")
_NEEDS_QUOTES = re.compile(r'[",;|\t]')
_COMMENT_MARKS = ("#", "%", "//")


def quoted(text: str) -> str:
    """A line break becomes a blank, so that a row is a line, and a message's line number is the row's."""
    text = _LINE_BREAKS.sub(" ", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def as_data(first_cell: str) -> str:
    """A row's first cell, such that a name like "# 3" does not make the row a comment."""
    return NO_COMMENT + first_cell if first_cell.lstrip().startswith(_COMMENT_MARKS) else first_cell
