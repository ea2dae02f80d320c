"""Plain HDF5: a recording or an FRF, from datasets in any group."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from fleetform import Frf, InputError, ReadOptions, Recording
from fleetform._files.times import parse_times
from fleetform_plugins._readers.arrays import foreign_errors, from_variables, require_size
from fleetform_plugins._readers.frf_table import build_frf, find_roles
from fleetform_plugins._readers.hdf5_columns import Column, Facts, fact_key, find_columns, texts_of
from fleetform_plugins._readers.hdf5_file import read_hdf5_file

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **{"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "days": 86400.0},
}
_HERTZ = {"hz": 1.0, "s/s": 1.0, "sps": 1.0, "khz": 1e3, "ks/s": 1e3}
_RATE = re.compile(r"(?:fs|sr|rate|sampl(?:e|ing)(?:rate|freq|frequency))(k?hz)?")
_STEP = re.compile(r"(?:dt|deltat|timestep|wfincrement|sampl(?:e|ing)(?:interval|period))([mun]?s)?")
_TIME = re.compile(rf"(?:timestamps?|datetime|times?|t(?=$|[ _]))[ _]?({'|'.join(_SECONDS)})?", re.I)
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(\S*)")
_STARTS = ("starttime", "start", "wfstarttime", "t0")
_FRF_NOTES = ("averages", "window", "member", "group", "time", "temperature_c")
_RATE_DIGITS = 7  # what survives in a float32


def read_hdf5(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    require_size(path)
    with foreign_errors(path, "HDF5"):
        columns = find_columns(read_hdf5_file(path))
    numeric = [each for each in columns if each.values.dtype.kind in "iufc"]
    if not numeric:
        raise InputError(f"{path} holds no signal: it has no vector, matrix or table of numbers; check the file")
    curves = [each for each in numeric if each.values.dtype.kind == "c"] or numeric
    length = max(len(each.values) for each in curves)
    if frf := _frf(str(path), [each for each in numeric if len(each.values) == length], options):
        return [frf]
    return _recording(str(path), [each for each in columns if len(each.values) == length])


def _frf(source: str, columns: Sequence[Column], options: ReadOptions) -> Frf | None:
    """The columns are read as those of an FRF table, in which a complex one stands for two."""
    responses = [each for each in columns if each.values.dtype.kind == "c"]
    table = [each for each in columns if each.values.dtype.kind != "c"]
    for each in responses:
        table += [replace(each, name=part, values=getattr(each.values, part)) for part in ("real", "imag")]
    names = [each.name for each in table]
    roles = find_roles(names)
    if not roles or not ((roles["real"] and roles["imag"]) or (roles["magnitude"] and roles["phase"])):
        return None
    facts = table[(roles["real"] or roles["magnitude"])[0]].facts
    notes = {key: texts_of(facts[fact_key(key)])[0] for key in _FRF_NOTES if fact_key(key) in facts}
    values = np.column_stack([each.values for each in table]).astype(float)
    frf = build_frf(source, names, [each.unit for each in table], values, notes, options)
    return (
        replace(frf, channels=tuple(each.name for each in responses)) if 1 < len(responses) == len(frf.values) else frf
    )


def _is_time(column: Column) -> bool:
    name = column.name.rpartition(".")[2]
    is_temperature = name == "T" and column.unit.lower() not in _SECONDS
    return _TIME.fullmatch(name) is not None and not is_temperature


def _recording(source: str, columns: Sequence[Column]) -> Recording | list[Frf]:
    times = [each for each in columns if _is_time(each)]
    channels = [each for each in columns if each.values.dtype.kind in "iufc" and not _is_time(each)]
    # The channels go by number, so that none is taken for a rate or a time because of its name.
    variables = {f"ch{n}": each.values for n, each in enumerate(channels, 1)}
    if times:
        variables["time"] = _shared_times(source, times)
    if (rate_hz := _shared_rate(source, channels)) is not None:
        variables["fs"] = np.array(rate_hz)
    content = from_variables(source, variables)
    if not isinstance(content, Recording):
        return content
    names, units = tuple(each.name for each in channels), tuple(each.unit for each in channels)
    return replace(content, channels=names, units=units, start=content.start or _start(source, channels[0].facts))


def _shared_times(source: str, times: Sequence[Column]) -> np.ndarray:
    """Dates as text are the fallback, since numbers beside them are usually finer."""
    numbers = [each for each in times if each.values.dtype.kind in "iuf"]
    first, *others = (_times(source, each) for each in numbers or times)
    if not all(np.array_equal(first, other) for other in others):
        names = ", ".join(each.place for each in times[:12])
        raise InputError(f"{source} has time vectors that differ ({names}); save one recording to a file")
    return first


def _times(source: str, column: Column) -> np.ndarray:
    """In seconds, if the file tells their unit. One such as "ms since 2026-03-14" counts by its first word."""
    if column.values.dtype.kind not in "iuf":
        return np.array(texts_of(column.values))
    named = _TIME.fullmatch(column.name.rpartition(".")[2])
    unit = ((named and named[1]) or column.unit.partition(" ")[0]).lower()
    if unit and unit not in _SECONDS:
        raise InputError(f"{source}: {column.place} is in {column.unit!r}, which is no unit of time; give s or ms")
    return column.values * _SECONDS[unit] if _SECONDS.get(unit, 1.0) != 1.0 else column.values


def _shared_rate(source: str, channels: Sequence[Column]) -> float | None:
    rates = {each.place: rate_hz for each in channels if (rate_hz := _stated_rate(source, each.facts)) is not None}
    if len(set(rates.values())) > 1:
        listed = ", ".join(f"{place} at {rate_hz:g} Hz" for place, rate_hz in rates.items())
        raise InputError(f"{source}: its sample rates differ ({listed[:200]}); save one recording to a file")
    return next(iter(rates.values()), None)


def _stated_rate(source: str, facts: Facts) -> float | None:
    """The facts of the nearest group come last."""
    for key, fact in reversed(facts.items()):
        if not (named := _RATE.fullmatch(key) or _STEP.fullmatch(key)):
            continue
        sizes, text = _HERTZ if named.re is _RATE else _SECONDS, " ".join(dict.fromkeys(texts_of(fact)))
        with suppress(ValueError, KeyError, ZeroDivisionError):
            if quantity := _QUANTITY.fullmatch(text.lower()):
                unit = quantity[2] or named[1]
                value = float(quantity[1]) * (sizes[unit] if unit else 1.0)
                return value if named.re is _RATE else float(f"{1 / value:.{_RATE_DIGITS}g}")
        raise InputError(
            f"{source}: its {key} is {text[:40]!r}, which gives no sample rate; store one number, in Hz or s"
        )
    return None


def _start(source: str, facts: Facts) -> datetime | None:
    for text in (texts_of(facts[key])[0] for key in _STARTS if key in facts):
        with suppress(InputError):
            if re.match(r"\d{4}-", text):  # a bare number may count from anything
                return parse_times([text], [source])[0]
    return None
