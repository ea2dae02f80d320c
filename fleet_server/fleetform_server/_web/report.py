"""One self-contained HTML file from a form and FRFs."""

from collections.abc import Sequence

from fleetform._form.form import Form
from fleetform._signals.frf import Frf
from fleetform_server._web import figures
from fleetform_server._web.conditions import measured
from fleetform_server._web.followed import follow_nearest
from fleetform_server._web.law import law_figures
from fleetform_server._web.rendering import render_standalone

_MOST_IN_DETAIL = 6


def make_report(form: Form, name: str, frfs: Sequence[Frf]) -> str:
    """All FRFs are listed, and two or more plotted as a history. The most surprising few are drawn over the form."""
    rows = [(number, frf, form.score(frf)) for number, frf in enumerate(frfs, 1)]
    worst = sorted(rows, key=lambda row: -row[2].surprise)[:_MOST_IN_DETAIL]
    details = []
    for number, frf, score in worst:
        band, _ = figures.focus(form, score)
        channel = int(form.model.grid.cut(frf, partial=True)[0].present[0])
        details.append(
            (number, frf, score, form.model.grid.channels[channel], figures.against_form(frf, form, band, channel))
        )
    times = {frf.time for frf in frfs}
    timed = None not in times and len(times) > 1  # one time for all would pile them up on one spot
    points = [
        figures.Point(frf.time if timed and frf.time else number, measured(frf.temperature_c, frf.conditions), score)
        for number, frf, score in rows
    ]
    history = []
    if len(rows) > 1:
        band, near_hz = figures.focus(form, worst[0][2])
        followed = follow_nearest(form, near_hz or float(form.model.grid.bands[band].mean()))
        points.sort(key=lambda point: point.x)
        history = figures.history(points, followed)
        for condition in figures.conditions_in(points):
            history += figures.against_condition(points, followed, condition)
    description = form.describe()
    return render_standalone(
        "report.html",
        name=name,
        form=description,
        law=law_figures(description),
        rows=rows,
        details=details,
        history=history,
    )
