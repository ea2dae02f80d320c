"""Delimited text: FRF tables and recordings, as analysers, loggers and spreadsheets save them."""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from fleetform import Frf, InputError, ReadOptions, Recording
from fleetform_plugins._readers.frf_table import build_frf, find_roles
from fleetform_plugins._readers.layout import Layout
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.numbers import decimal_mark, parse_number
from fleetform_plugins._readers.rows import read_rows
from fleetform_plugins._readers.sniffing import sniff
from fleetform_plugins._readers.text_recording import text_recording

MAX_FRF_CELLS = 2**25
_NOTE = re.compile(r"(#?)\s*(condition_[^:=]+|[a-z][a-z_\d]*)\s*[:=][\s,;]*(.*)", re.I)
_RATE = re.compile(
    r"#?\s*(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|rate|fs)(?:[ _]?[(\[]?(k?)(?:hz|s/s)[)\]]?)?"
    r"[\s:=,;|]+(\d[\d.,]*(?:e[+-]?\d+)?)\s*(?:(k?)(?:hz|s/s|sps))?",
    re.I,
)


def read_text(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    layout = sniff(path)
    if find_roles(layout.names) is not None:
        return [build_frf(str(path), layout.channel_names, layout.units, _frf_cells(layout), _notes(layout), options)]
    for name, cell in layout.texts.items():
        if find_roles([name, *layout.names]) is not None:
            raise InputError(f"{path}: {cell[:40]!r} in the column {name!r} is not a number; write its cells like 1.5")
    return _recording(layout)


def _frf_cells(layout: Layout) -> np.ndarray:
    path, batches, cells = layout.path, [], 0
    for rows in read_rows(replace(layout, stamp=None), Notices(str(path)), header_may_repeat=False):
        batches.append(rows.values)
        if (cells := cells + rows.values.size) > MAX_FRF_CELLS:
            raise InputError(
                f"{path} has over {MAX_FRF_CELLS:,} numbers, too many for one FRF; export a narrower range"
            )
    if not batches:
        raise InputError(f"{path} has a header but no rows; export it again")
    return np.concatenate(batches)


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
    if "fleetform_table" in (notes := _notes(layout)):
        stated = (unquote(notes.get(f"unit_{n}", unit)) for n, unit in enumerate(layout.units, 1))
        layout = replace(layout, names=tuple(map(unquote, layout.names)), units=tuple(stated))
    return text_recording(layout, _stated_rate(layout))
