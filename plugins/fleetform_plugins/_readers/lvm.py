"""LabVIEW measurement files."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetform import InputError, ReadOptions, Recording
from fleetform._files.text import open_text
from fleetform._files.times import parse_times
from fleetform_plugins._readers.arrays import CHUNK
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.numbers import is_number, parse_number
from fleetform_plugins._readers.timing.clock import Clock
from fleetform_plugins._readers.timing.rate import rate_from_step
from fleetform_plugins._readers.timing.stamped import Stamped
from fleetform_plugins._readers.timing.timeline import timed_recording

_MAX_LINE = 2**18


class _Segment(NamedTuple):
    """A header's rows by their first cell; `X_Value` names the columns."""

    header: dict[str, list[str]]
    rows: list[list[str]]  # some of its data
    continued: bool


def read_lvm(path: Path, options: ReadOptions) -> Recording:
    first = next(_batches(path), None)
    if first is None:
        raise InputError(f"{path} holds no signal: it has no row of data under an X_Value line; check the file")
    header, names = first.header, first.header["X_Value"]
    counts = header.get("Samples", [])
    columns = [n for n, name in enumerate(names) if name not in ("X_Value", "Comment", "") and _cell(counts, n) != "0"]
    if not columns or {_cell(header.get("X_Dimension", []), n) for n in columns} - {"Time", ""}:
        raise InputError(f"{path} holds no time data; export a waveform")
    # With a column of times for each channel, a channel's header stands above its times.
    above = [
        n - (header.get("X_Columns", [""] * 2)[1] == "Multi") * (not _cell(header.get("Delta_X", []), n))
        for n in columns
    ]
    steps = {_cell(header.get("Delta_X", []), n) for n in above}
    if len(steps) > 1:
        raise InputError(f"{path}: its channels have different time steps; export channels that were sampled together")
    step_text = steps.pop()
    step = _number(step_text, path)
    timed = bool(first.rows[0][0])

    def arrays() -> Iterator[np.ndarray]:
        due, start, count = 0.0, 0.0, 0
        for segment in _batches(path):
            if not segment.continued:
                _require_whole(path, count, due)
                begins = _number(_cell(segment.header.get("X0", []), above[0]), path)
                if segment.header["X_Value"] != names or (
                    count
                    and not abs(begins - start - count * step) <= step / 2 + 1e-3 * count * step * (len(step_text) < 9)
                ):
                    raise InputError(f"{path} holds several separate recordings; save one to a file")
                due, start, count = _number(_cell(segment.header.get("Samples", []), above[0]), path), begins, 0
            if any(len(row) <= columns[-1] for row in segment.rows):
                raise InputError(f"{path} is cut off: a row lacks some of its channels; copy it again")
            count += len(segment.rows)
            yield np.array([[_number(row[n], path) for n in [0] * timed + columns] for row in segment.rows])
        _require_whole(path, count, due)

    rate_hz = None
    if 0 < step < np.inf:
        digits = len(step_text.upper().partition("E")[0].lstrip("0.,").replace(".", "").replace(",", ""))
        rate_hz = rate_from_step(step, 0.5 * 10.0 ** (np.floor(np.log10(step)) + 1 - digits) / step)
    channels = tuple(names[n] for n in columns)
    units = tuple(_cell(header.get("Y_Unit_Label", []), n) for n in above)
    if not timed:
        return Recording(str(path), channels, arrays, rate_hz=rate_hz, units=units, start=_start(header, above[0]))
    recording = timed_recording(
        Notices(str(path)),
        Clock("X_Value", 1.0),
        lambda: (Stamped(table[:, 0], table[:, 1:]) for table in arrays()),
        channels=channels,
        units=units,
    )
    # Loops that write one point at a time leave Delta_X at 1.
    if recording.rate_hz and not (rate_hz and abs(rate_hz / recording.rate_hz - 1) < 1e-3):
        rate_hz = recording.rate_hz
    return replace(recording, rate_hz=rate_hz, start=_start(header, above[0]))


def _start(header: dict[str, list[str]], column: int) -> datetime | None:
    """A waveform with relative times is dated to LabVIEW's zero, in 1904."""
    date, time = (_cell(header.get(key, []), column) for key in ("Date", "Time"))
    try:
        (start,) = parse_times([f"{date.replace('/', '-')} {time}"], [""])
    except InputError:
        return None
    return start if start and date and time and start.year > 1904 else None


def _require_whole(path: Path, count: int, due: float) -> None:
    """Under a single header, LabVIEW may go on appending, so more than declared is fine."""
    if count < due:
        raise InputError(f"{path} is cut off: it declares {due:.0f} samples and holds {count}; copy it again")


def _cell(row: list[str], column: int) -> str:
    return row[column] if 0 < column < len(row) else ""


def _number(cell: str, path: Path) -> float:
    try:
        return parse_number(cell, "," if "," in cell else ".")
    except ValueError:
        raise InputError(f"{path}: {cell[:40]!r} is not a number; export the file again") from None


def _batches(path: Path) -> Iterator[_Segment]:
    with open_text(path, legacy="cp1252") as file:
        title = file.readline(_MAX_LINE)
        if not title.startswith("LabVIEW Measurement"):
            raise InputError(f'{path} is no LVM file: it does not begin with "LabVIEW Measurement"; check the file')
        separator, segment = "," if "," in title else "\t", _Segment({}, [], False)
        while line := file.readline(_MAX_LINE):
            row = [cell.strip() for cell in line.split(separator)]
            is_data = "X_Value" in segment.header and any(row) and (not row[0] or is_number(row[0]))
            if segment.rows and any(row) and (not is_data or len(segment.rows) >= CHUNK):
                yield segment
                segment = _Segment(dict(segment.header), [], is_data)
            if is_data:
                segment.rows.append(row)
            elif row[0] and len(segment.header) < 100:
                segment.header[row[0]] = [*row, ""]
        if segment.rows:
            yield segment
