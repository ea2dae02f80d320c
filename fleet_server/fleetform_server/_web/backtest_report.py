"""One self-contained HTML file from a backtest."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from fleetform._form.service.model import ServiceModel
from fleetform._modes.factors import FREQUENCY
from fleetform_server._backtest.result import Event
from fleetform_server._backtest.summary import Backtest, MemberSummary, spells
from fleetform_server._web.law import law_figures
from fleetform_server._web.plotly import Figure
from fleetform_server._web.rendering import render_standalone
from fleetform_server._web.timeline import Record, Spans, points_for, timeline

_MOST_EVENTS = 1000  # of each kind; a longer table is slow to open, and nobody reads it
_OPEN_AT_FIRST = 3  # timelines


def make_backtest_report(result: Backtest, title: str) -> str:
    """The timelines of the members that stood longest in alarm are open at first, or else the one most advised."""
    form = result.form.describe()
    by_concern = sorted(result.members, key=lambda each: (-each.share_in_alarm, -each.share_advised))
    opened = [each for each in by_concern[:_OPEN_AT_FIRST] if each.alarms] or by_concern[:1]
    return render_standalone(
        "backtest.html",
        name=title,
        result=result,
        alarms=[each for each in result.events if each.kind == "structure"],
        advisories=[each for each in result.events if each.kind == "shared"],
        most_events=_MOST_EVENTS,
        numbers={each.member: number for number, each in enumerate(result.members, 1)},
        form=form,
        law=law_figures(form),
        timelines=_timelines(result),
        opened={each.member for each in opened},
    )


def _timelines(result: Backtest) -> Iterator[tuple[MemberSummary, Figure]]:
    """One at a time, so that each is packed before the next is made."""
    rows, events = result.history.rows_by_member(), _by_subject(result.events)
    most_points = points_for(len(rows), result.trace.sd_percent.shape[1], result.history.conditions)
    for each in result.members:
        record, group = _record(result, rows[each.member]), each.group or each.member
        shaded = {
            "learning": _unjudged(record),
            "advisory": spells(events[group], "shared", group),
            "alarm": spells(events[each.member], "structure", each.member),
        }
        yield each, timeline(f"Timeline of {each.member}", record, shaded, most_points)


def _by_subject(events: Sequence[Event]) -> defaultdict[str | None, list[Event]]:
    found = defaultdict[str | None, list[Event]](list)
    for event in events:
        found[event.member or event.group].append(event)
    return found


def _record(result: Backtest, rows: np.ndarray) -> Record:
    history, trace, model = result.history, result.trace, result.form.model
    assert isinstance(model, ServiceModel)
    log_ratio, variance = (each[rows, 0] for each in history.estimates[FREQUENCY])
    return Record(
        x=history.time_s[rows],
        dated=True,
        surprise=trace.surprise[rows],
        shared_surprise=trace.shared_surprise[rows],
        natural_hz=np.where(np.isfinite(variance), model.natural_hz * np.exp(log_ratio), np.nan),
        change_percent=trace.change_percent[rows],
        sd_percent=trace.sd_percent[rows],
        conditions={name: values[rows] for name, values in history.conditions.items()},
    )


def _unjudged(record: Record) -> Spans:
    """From the first to the last row of each stretch that was only learnt from."""
    edges = np.flatnonzero(np.diff(np.isnan(record.surprise), prepend=False, append=False))
    return list(zip(record.x[edges[::2]], record.x[edges[1::2] - 1], strict=True))
