"""Delimited text: FRF tables and recordings, as analysers, loggers and spreadsheets save them."""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from fleetform import Frf, InputError, ReadOptions, Recording
from fleetform_plugins._readers.frf_table import build_frf, find_roles
from fleetform_plugins._readers.layout import Layout, sniff
from fleetform_plugins._readers.numbers import decimal_mark, parse_number
from fleetform_plugins._readers.rows import read_rows
from fleetform_plugins._readers.timebase import SECONDS, rate_from_step, refuse_missing_times, time_step, without_times

MAX_FRF_CELLS = 2**25
_NOTE = re.compile(r"(#?)\s*(condition_[^:=]+|[a-z][a-z_\d]*)\s*[:=][\s,;]*(.*)", re.I)
_RATE = re.compile(
    r"#?\s*(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|rate|fs)(?:[ _]?[(\[]?(k?)(?:hz|s/s)[)\]]?)?"
    r"[\s:=,;|]+(\d[\d.,]*(?:e[+-]?\d+)?)\s*(?:(k?)(?:hz|s/s|sps))?",
    re.I,
)
_TIME = re.compile(r"(?:timestamp|time|elapsed(?: time)?|zeit|temps|t|(?=seconds$))[ _/]?(\w*)", re.I)


def read_text(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    layout = sniff(path)
    if find_roles(layout.names) is None:
        return _recording(layout)
    batches, cells = [], 0
    for batch in read_rows(layout):
        batches.append(batch)
        if (cells := cells + batch.size) > MAX_FRF_CELLS:
            raise InputError(
                f"{path} has over {MAX_FRF_CELLS:,} numbers, too many for one FRF; export a narrower range"
            )
    if not batches:
        raise InputError(f"{path} has a header but no rows; export it again")
    return [build_frf(str(path), layout.names, layout.units, np.concatenate(batches), _notes(layout), options)]


def _notes(layout: Layout) -> dict[str, str]:
    matches = filter(None, map(_NOTE.fullmatch, layout.preamble))
    return {match[2].lower(): match[3].strip() for match in matches if match[1] or match[2].lower() == "averages"}


def _stated_rate(layout: Layout) -> float | None:
    for match in filter(None, map(_RATE.fullmatch, layout.preamble)):
        try:
            rate_hz = parse_number(match[2], decimal_mark([match[2]]) or layout.decimal)
        except ValueError:
            continue
        if 0 < rate_hz < 1e12:
            return rate_hz * (1000 if match[1] or match[3] else 1)
    return None


def _recording(layout: Layout) -> Recording:
    source, rate_hz = str(layout.path), _stated_rate(layout)
    if "fleetform_table" in (notes := _notes(layout)):
        stated = (unquote(notes.get(f"unit_{n}", unit)) for n, unit in enumerate(layout.units, 1))
        layout = replace(layout, names=tuple(map(unquote, layout.names)), units=tuple(stated))
    head = next(read_rows(layout), np.empty((0, len(layout.columns))))
    column, seconds = _time_column(layout, head, rate_hz)
    if column is not None:
        refuse_missing_times(head[:, column], source)
    if column is None or (step := time_step(head[:, column])) is None:
        return Recording(source, layout.names, lambda: read_rows(layout), rate_hz=rate_hz, units=layout.units)
    if seconds and rate_hz is None:
        rate_hz = rate_from_step(step * seconds)
    names, units = (each[:column] + each[column + 1 :] for each in (layout.names, layout.units))
    return Recording(
        source, names, lambda: without_times(read_rows(layout), column, step, source), rate_hz=rate_hz, units=units
    )


def _time_column(layout: Layout, head: np.ndarray, rate_hz: float | None) -> tuple[int | None, float | None]:
    """Which column holds the times, and their unit in seconds if that is known."""
    for column, name in enumerate(layout.names):
        match = _TIME.fullmatch(name)
        unit = (layout.units[column] or (match[1] if match else "")).lower()
        rising = (head[1:, column] >= head[:-1, column]).sum() >= 0.9 * (len(head) - 1)
        if match and rising and (unit in SECONDS or not unit):
            whole = bool((head[:, column] == np.round(head[:, column])).all())  # may be milliseconds, or a counter
            return column, SECONDS.get(unit, None if whole else 1.0)
    step = time_step(head[:, 0])
    return (0, 1.0) if rate_hz and step and abs(step * rate_hz - 1) < 0.01 else (None, None)
