"""One self-contained HTML file with the spectra behind a mode table, and their fits."""

import numpy as np

from fleetform_server._tracking.result import BandFit, Drawing, Row, Tracking
from fleetform_server._web.plotly import MEASURED, NOVEL, Figure, figure, line, numbers
from fleetform_server._web.rendering import render_standalone

_MOST_POINTS = 1500  # of one curve: more than a screen can show
_MOST_PROBLEMS = 100
_MEASURED_COLOUR = "#8fa3b8"  # paler than the fit, which is drawn over it


def make_modes_report(tracking: Tracking, title: str) -> str:
    drawn = [(number, row) for number, row in enumerate(tracking.rows, 1) if row.is_drawn]
    return render_standalone(
        "modes.html",
        name=title,
        rows=len(tracking.rows),
        summaries=list(tracking.summaries()),
        problems=tracking.problems,
        most_problems=_MOST_PROBLEMS,
        drawn=[(number, row, _figures(row)) for number, row in drawn],
    )


def _figures(row: Row) -> list[Figure]:
    """A band has one drawing for all its modes, or one for each."""
    figures, first = [], 1
    for fit in row.fits:
        captions = _captions(fit, first)
        titles = captions if len(fit.drawings) > 1 else ["; ".join(captions)]
        figures += [curve_figure(title, drawing) for title, drawing in zip(titles, fit.drawings, strict=True)]
        first += len(fit.modes)
    return figures


def _captions(fit: BandFit, first: int) -> list[str]:
    return [
        f"f{number}: not measured, {mode.missing}"
        if mode.missing
        else f"f{number}: {mode.natural_hz:.5g} ± {mode.sd_hz:.2g} Hz, {mode.damping:.2%} damping"
        for number, mode in enumerate(fit.modes, first)
    ]


def curve_figure(title: str, drawing: Drawing) -> Figure:
    shown = _highest_of_each_stretch(drawing.measured)
    hz, left_out = numbers(drawing.frequency_hz[shown]), shown[~drawing.used[shown]]
    traces = [line("measured", hz, drawing.measured[shown], _MEASURED_COLOUR)]
    if np.isfinite(drawing.fitted).any():
        traces.append(line("fit", hz, drawing.fitted[shown], MEASURED, "dash"))
    if left_out.size:
        crosses = {"mode": "markers", "marker": {"color": NOVEL, "symbol": "x", "size": 5}}
        traces.append(line("left out", numbers(drawing.frequency_hz[left_out]), drawing.measured[left_out]) | crosses)
    return figure(title, "Frequency (Hz)", drawing.quantity, traces, type="log", dtick=1, exponentformat="power")


def _highest_of_each_stretch(values: np.ndarray) -> np.ndarray:
    """Their indices. So no tone is lost by thinning."""
    step = values.size // _MOST_POINTS + 1
    return np.array([start + values[start : start + step].argmax() for start in range(0, values.size, step)])
