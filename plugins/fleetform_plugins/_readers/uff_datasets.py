"""The datasets 58 and 58b of a universal file. pyuff is not used: it returns padding as data, and fails on some."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fleetform import InputError

_DELIMITER = re.compile(rb"^ {0,4}-1 *\r?$", re.M)
_NUMBER = re.compile(rb"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ED][+-]?\d{1,3})?|NAN|INF)")
_HEADER_LINES = 11
_PADDING = 6  # numbers on a line


class Axis(NamedTuple):
    kind: int
    label: str
    unit: str


class Function(NamedTuple):
    texts: list[str]  # the five lines of free text
    kind: int
    response: tuple[str, int, int]  # entity, node, direction
    reference: tuple[str, int, int]
    axes: list[Axis]  # abscissa, numerator, denominator
    x: np.ndarray
    step: float | None  # None if x is listed point by point
    values: np.ndarray


def datasets(data: bytes, source: str) -> Iterator[tuple[str, Function | bytes]]:
    """Each dataset's number, with its function if it is a 58, or else its text."""
    position = 0
    while opening := _DELIMITER.search(data, position):
        (title,), position = _lines(data, opening.end() + 1, 1, source)
        number = (title.split() or ["?"])[0].lower()
        if number not in ("58", "58b"):
            body, position = _until_closed(data, position, source)
            yield number, body
            continue
        header, position = _lines(data, position, _HEADER_LINES, source)
        try:
            function, position = _function(data, position, title, header, source)
        except InputError:
            raise
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{source}: a dataset 58 is malformed near byte {position}; export the file again"
            ) from None
        yield "58", function


def _lines(data: bytes, position: int, count: int, source: str) -> tuple[list[str], int]:
    lines = []
    for _ in range(count):
        end = data.find(b"\n", position)
        if end < 0:
            raise InputError(f"{source} is cut off inside a dataset's header; copy it again")
        try:
            lines.append(data[position:end].decode().rstrip())
        except UnicodeDecodeError:
            lines.append(data[position:end].decode("latin-1").rstrip())
        position = end + 1
    return lines, position


def _until_closed(data: bytes, position: int, source: str) -> tuple[bytes, int]:
    if not (closing := _DELIMITER.search(data, position)):
        raise InputError(f"{source} is cut off: its last dataset has no closing -1; copy it again")
    return data[position : closing.start()], closing.end()


def _numbers(text: bytes) -> np.ndarray:
    """Fixed-width fields may touch: -1.0E-004-2.0E-004."""
    try:
        return np.array(text.split(), dtype=float)
    except ValueError:
        if _NUMBER.sub(b"", text := text.upper()).strip():
            raise
        return np.array([each.replace(b"D", b"E") for each in _NUMBER.findall(text)], dtype=float)


def _function(data: bytes, position: int, title: str, header: list[str], source: str) -> tuple[Function, int]:
    form, declared, even, start, step = _numbers(header[6].encode())[:5]
    if form not in (2, 4, 5, 6) or not 0 < declared < 2**31:
        raise ValueError
    count, parts, width = int(declared), 1 + (form > 4), 4 if form in (2, 5) else 8
    if title.split()[0].lower() == "58b":
        rows, position = _binary(data, position, title, count, parts, width, bool(even), source)
    else:
        body, position = _until_closed(data, position, source)
        numbers, wanted = _numbers(body), count * (parts + (not even))
        if numbers.size < wanted:
            raise InputError(
                f"{source} is cut off: it declares {count} points and holds {numbers.size * count // wanted}; "
                "export it again"
            )
        if numbers[wanted + _PADDING :].any():
            raise InputError(f"{source} holds more points than the {count} that it declares; export it again")
        rows = numbers[:wanted].reshape(count, -1)
    values = rows[:, -1] if parts == 1 else np.ascontiguousarray(rows[:, -2:]).view(complex)[:, 0]
    line = header[5]
    response, reference = (
        (
            _text(line[at : at + 10]),
            int(line[at + 10 : at + 20].strip() or 0),
            int(line[at + 20 : at + 24].strip() or 0),
        )
        for at in (31, 56)
    )
    axes = [Axis(int(each[:10].strip() or 0), _text(each[26:46]), _text(each[47:])) for each in header[7:10]]
    with np.errstate(invalid="ignore", over="ignore"):
        x = start + step * np.arange(count) if even else rows[:, 0]
    return Function(
        header[:5], int(line[:5]), response, reference, axes, x, float(step) if even else None, values
    ), position


def _binary(
    data: bytes, position: int, title: str, count: int, parts: int, width: int, even: bool, source: str
) -> tuple[np.ndarray, int]:
    _, order, encoding, _, stated = title.split()[:5]
    if encoding != "2" or order not in ("1", "2"):
        raise InputError(f"{source} holds floating-point numbers that are not IEEE 754; export it as ASCII")
    mark = "<" if order == "1" else ">"
    # Writers disagree on the width of x beside double precision, and on the byte count, which only breaks that tie.
    x_width = 8 if width == 8 and int(stated) == count * (parts + 1) * 8 else 4
    point = np.dtype([("x", f"{mark}f{x_width}", (0 if even else 1,)), ("y", f"{mark}f{width}", (parts,))])
    end = position + count * point.itemsize
    closing = re.compile(rb"[\s\0]{0,256}-1 *\r?$", re.M).match(data, end)
    if end > len(data) or not closing:
        raise InputError(
            f"{source} is cut off or damaged: no closing -1 follows the {count} points that it declares; copy it again"
        )
    points = np.frombuffer(data, point, count, position)
    with np.errstate(invalid="ignore"):
        return np.hstack([points["x"], points["y"]]).astype(float), closing.end()


def _text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()
