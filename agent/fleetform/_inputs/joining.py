"""Making one mode table of several."""

import logging
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fleetform._errors import InputError
from fleetform._modes.table import ModeTable

_log = logging.getLogger(__name__)


def join_tables(tables: Sequence[ModeTable]) -> ModeTable:
    """Rows keep their order, and the line numbers of their own files. A condition is NaN where a table lacks it."""
    first, *others = tables
    if not others:
        return first
    for table in others:
        if table.natural_hz.shape[1] != first.natural_hz.shape[1]:
            raise InputError(
                f"{first.source} has {first.natural_hz.shape[1]} mode(s), but {table.source} has "
                f"{table.natural_hz.shape[1]}; give every table the same modes, with empty cells for any not found"
            )
    _warn_of_unnamed_overlap(tables)
    keys = dict.fromkeys(key for table in tables for key in table.conditions)
    return ModeTable(
        natural_hz=np.concatenate([table.natural_hz for table in tables]),
        sd_hz=np.concatenate([table.sd_hz for table in tables]),
        damping=np.concatenate([table.damping for table in tables]),
        members=np.concatenate([table.members for table in tables]),
        groups=np.concatenate([table.groups for table in tables]),
        time_s=np.concatenate([table.time_s for table in tables]),
        conditions={
            key: np.concatenate([table.conditions.get(key, np.full(len(table), np.nan)) for table in tables])
            for key in keys
        },
        source=f"{first.source} and {others[0].source if len(others) == 1 else f'{len(others)} other tables'}",
        lines=np.concatenate([table.lines for table in tables]),
    )


def _warn_of_unnamed_overlap(tables: Sequence[ModeTable]) -> None:
    """Tables that cover the same days are probably one for each structure, which without names would be merged."""
    unnamed = [table for table in tables if not any(table.members) and np.isfinite(table.time_s).any()]
    for earlier, later in pairwise(sorted(unnamed, key=lambda table: np.nanmin(table.time_s))):
        if np.nanmin(later.time_s) < np.nanmax(earlier.time_s):
            _log.warning(
                "%s and %s overlap in time and name no member, so they count as one; if they are not, add a `member` "
                "column to each",
                earlier.source,
                later.source,
            )
            return
