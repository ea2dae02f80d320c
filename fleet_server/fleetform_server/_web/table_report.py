"""One self-contained HTML file from a form and a mode table."""

from collections.abc import Iterator
from dataclasses import fields, replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from fleetform._form.form import Form
from fleetform._form.score import Score
from fleetform._modes.table import ModeTable
from fleetform_server._web.law import law_figures
from fleetform_server._web.plotly import Figure
from fleetform_server._web.rendering import render_standalone
from fleetform_server._web.timeline import Record, points_for, timeline

_MOST_LISTED = 200  # rows; `fleetform score` prints them all
_OPEN_AT_FIRST = 3  # timelines
_ROWS_AT_ONCE = 10_000  # a score takes over a kilobyte, so only a few numbers are kept of each


class Verdicts(NamedTuple):
    """On each of n rows of M modes."""

    novel: np.ndarray
    surprise: np.ndarray
    change_percent: np.ndarray  # (n, M), with NaN for a mode that was not found
    sd_percent: np.ndarray  # (n, M)


class Listed(NamedTuple):
    line: int
    member: str
    time: datetime | None
    score: Score


class Summary(NamedTuple):
    member: str
    rows: int
    novel: int


def make_table_report(form: Form, name: str, table: ModeTable) -> str:
    """Each row is judged alone. All are plotted, member by member, and the most surprising are listed."""
    verdicts, description = _judge(form, table), form.describe()
    worst = _only(table, np.argsort(-verdicts.surprise, kind="stable")[:_MOST_LISTED])
    times = [None if np.isnan(each) else datetime.fromtimestamp(each, UTC) for each in worst.time_s]
    return render_standalone(
        "table_report.html",
        name=name,
        form=description,
        law=law_figures(description),
        rows=len(table),
        novel=int(verdicts.novel.sum()),
        listed=list(map(Listed, worst.lines.tolist(), worst.named_members.tolist(), times, form.score_modes(worst))),
        timelines=_timelines(table, verdicts),
        open_at_first=_OPEN_AT_FIRST,
    )


def _only(table: ModeTable, rows: np.ndarray) -> ModeTable:
    parts = {each.name: getattr(table, each.name) for each in fields(table)}
    chosen = {name: part[rows] for name, part in parts.items() if isinstance(part, np.ndarray)}
    return replace(table, **chosen, conditions={name: values[rows] for name, values in table.conditions.items()})


def _judge(form: Form, table: ModeTable) -> Verdicts:
    count, modes = table.natural_hz.shape
    found = Verdicts(np.zeros(count, dtype=bool), np.zeros(count), *np.full((2, count, modes), np.nan))
    for rows in np.split(np.arange(count), range(_ROWS_AT_ONCE, count, _ROWS_AT_ONCE)):
        for row, score in zip(rows.tolist(), form.score_modes(_only(table, rows)), strict=True):
            found.novel[row], found.surprise[row] = score.novel, score.surprise
            columns = (column for column in range(modes) if column + 1 not in score.missing_modes)
            for column, mode in zip(columns, score.modes, strict=True):
                found.change_percent[row, column] = mode.frequency_change_percent
                found.sd_percent[row, column] = mode.frequency_sd_percent
    return found


def _timelines(table: ModeTable, verdicts: Verdicts) -> Iterator[tuple[Summary, Figure]]:
    """Members with more novel rows come first. If a row lacks a time, or all share one, they go by their numbers."""
    names, number = np.unique(table.named_members.astype(str), return_inverse=True)
    most_points = points_for(names.size, table.natural_hz.shape[1], table.conditions)
    novel = np.bincount(number, verdicts.novel).astype(int)
    for member in np.argsort(-novel, kind="stable"):
        rows = np.flatnonzero(number == member)
        if dated := bool(np.isfinite(table.time_s[rows]).all() and np.ptp(table.time_s[rows])):
            rows = rows[np.argsort(table.time_s[rows], kind="stable")]
        record = Record(
            x=table.time_s[rows] if dated else rows + 1,
            dated=dated,
            surprise=verdicts.surprise[rows],
            shared_surprise=np.zeros(rows.size),
            natural_hz=table.natural_hz[rows],
            change_percent=verdicts.change_percent[rows],
            sd_percent=verdicts.sd_percent[rows],
            conditions={name: values[rows] for name, values in table.conditions.items()},
        )
        summary = Summary(str(names[member]), rows.size, int(novel[member]))
        yield summary, timeline(f"Timeline of {summary.member}", record, {}, most_points)
