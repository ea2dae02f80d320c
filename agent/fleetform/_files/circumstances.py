"""The columns that manifests and mode tables share: whose measurement it is, when, and under what conditions."""

import logging
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fleetform._errors import InputError
from fleetform._files.cells import Column, NameColumn, NumberColumn
from fleetform._files.sheets import Batch, Header
from fleetform._files.text import UNKNOWN, is_empty
from fleetform._files.times import TimeColumn
from fleetform._signals.conditions import LARGEST_VALUE, TEMPERATURE, condition_key

SPELLINGS: Mapping[str, tuple[str, ...]] = {
    "member": ("member",),
    "time": ("time", "timestamp", "date", "datetime"),
    TEMPERATURE: ("temperaturec", "tempc", "temperaturedegc"),
}
GROUP = "group"
_DEGREES = f"[ °{UNKNOWN}]*C?"  # a degree sign in a legacy code page is read as UNKNOWN
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """One item for each row. An empty cell, or a column that the sheet lacks, gives "" or NaN."""

    lines: np.ndarray
    members: list[str]
    groups: list[str]
    time_s: np.ndarray
    conditions: dict[str, np.ndarray]  # with the temperature, if the sheet has that column


def letters(heading: str) -> str:
    """What a heading is known by: "Temperature (°C)" is `temperaturec`."""
    return re.sub(r"[^a-z]", "", heading.lower())


def is_vague_temperature(heading: str) -> bool:
    return re.fullmatch(r"temp(erature)?[fk]?", letters(heading)) is not None


def find_columns(header: Header, spellings: Mapping[str, tuple[str, ...]]) -> dict[str, int]:
    """The index of the column that plays each role, where there is one."""
    columns = {}
    for role, known in spellings.items():
        found = [index for index, name in enumerate(header.names) if letters(name) in known]
        if len(found) > 1:
            names = " and ".join(header.names[index] for index in found)
            raise InputError(f"{header.place()}: {names} both give the {role}; keep one column")
        if found:
            columns[role] = found[0]
    if TEMPERATURE not in columns and (vague := next(filter(is_vague_temperature, header.names), None)):
        raise InputError(
            f"{header.place()}: the column {vague!r} is not known to be in °C; give it in °C as temperature_c"
        )
    return columns


class CircumstanceColumns:
    """Gathers the columns in `roles`, and `others`: by index, the keys of those that may be the group or a condition.

    A fault in one of the others is an error if its key is in `required`. Otherwise that column is passed over.
    `decode` undoes any escaping of the names of members and groups.
    """

    def __init__(
        self,
        header: Header,
        roles: Mapping[str, int],
        others: Mapping[int, str],
        required: Collection[str],
        decode: Callable[[str], str] = str,
    ) -> None:
        self._header, self._required, self._time_index = header, required, roles.get("time")
        self._lines: list[np.ndarray] = []
        self._times = TimeColumn()
        self._member = NameColumn(header, roles["member"], decode) if "member" in roles else None
        self._temperature = NumberColumn(header, roles[TEMPERATURE], _DEGREES) if TEMPERATURE in roles else None
        indices = self._without_twins(others)
        self._group = None
        if GROUP in indices:  # "n/a" must not make sisters of all who have no group
            self._group = NameColumn(header, indices.pop(GROUP), lambda cell: "" if is_empty(cell) else decode(cell))
        self._conditions = {key: NumberColumn(header, index) for key, index in indices.items()}

    def add(self, batch: Batch) -> None:
        self._lines.append(np.array(batch.lines))
        if self._time_index is not None:
            self._times.add(batch.columns[self._time_index], lambda row: self._header.place(batch.lines[row]))
        for column in filter(None, (self._member, self._temperature)):
            add_or_refuse(column, batch)
        for key, other in (*self._conditions.items(), (GROUP, self._group)):
            if other and key in self._required:
                add_or_refuse(other, batch)
            elif other:
                other.add(batch)

    def decimal_marks(self) -> set[str]:
        numeric = filter(None, (self._temperature, *self._conditions.values()))
        return {mark for column in numeric if not column.problem for mark in column.decimal_marks}

    def finish(self, sheet_marks: set[str]) -> Circumstances:
        """`sheet_marks` are the decimal marks that any column of the sheet has shown."""
        lines = np.concatenate(self._lines)
        conditions = {TEMPERATURE: self._temperature.values} if self._temperature else {}
        for key, column in self._conditions.items():
            if column.problem or np.isnan(column.values).all():
                continue
            if problem := column.doubt(sheet_marks) or _too_large(column, lines):
                self._pass_over(key, problem)
            else:
                conditions[key] = column.values
        if self._group and self._group.problem:
            self._pass_over(GROUP, self._group.problem)
        if not self._member:
            self._warn_of_unnamed_members()
        return Circumstances(
            lines=lines,
            members=self._member.names if self._member else [""] * len(lines),
            groups=self._group.names if self._group and not self._group.problem else [""] * len(lines),
            time_s=np.full(len(lines), np.nan) if self._time_index is None else self._times.seconds(),
            conditions=conditions,
        )

    def _without_twins(self, others: Mapping[int, str]) -> dict[str, int]:
        by_key: dict[str, list[int]] = {}
        for index, key in others.items():
            by_key.setdefault(key, []).append(index)
        by_key.pop("", None)
        for key, indices in by_key.items():
            if len(indices) > 1:
                names = " and ".join(self._header.names[index] for index in indices)
                self._pass_over(key, f"{self._header.place()}: {names} both give the {key}; keep one column")
        return {key: indices[0] for key, indices in by_key.items() if len(indices) == 1}

    def _pass_over(self, key: str, problem: str) -> None:
        if key in self._required:
            raise InputError(problem)
        _log.warning("%s. Until then, %s is passed over", problem, key)

    def _warn_of_unnamed_members(self) -> None:
        """A column of text or whole numbers, such as `blade`, may have been meant to name them."""
        suspects = [
            repr(column.heading)
            for key, column in self._conditions.items()
            if key not in self._required and (column.problem or (column.values == column.values.round()).all())
        ]
        if suspects:
            _log.warning(
                "%s: no column is headed `member`, so %s is passed over as a name; rename it if it is one",
                self._header.place(),
                " or ".join(suspects[:8]),
            )


def other_columns(header: Header, taken: Collection[int]) -> dict[int, str]:
    return {index: condition_key(name) for index, name in enumerate(header.names) if index not in taken}


def add_or_refuse(column: Column, batch: Batch) -> None:
    column.add(batch)
    if column.problem:
        raise InputError(column.problem)


def _too_large(column: NumberColumn, lines: np.ndarray) -> str | None:
    rows = np.flatnonzero(np.abs(column.values) > LARGEST_VALUE)
    if not rows.size:
        return None
    return (
        f"{column.header.place(lines[rows[0]])}: {column.values[rows[0]]:g} under {column.heading!r} is beyond "
        f"±{LARGEST_VALUE:g}; use a larger unit, or leave the cell empty"
    )
