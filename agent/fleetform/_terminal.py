"""Printing text that came from elsewhere."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Text from elsewhere, without the control characters that would steer a terminal."""
    return "".join(each if each.isprintable() else "?" for each in text)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
