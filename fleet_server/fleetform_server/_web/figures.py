"""The plots of the dashboard and the report, as Plotly's JSON. Line style and marker shape repeat what colour says."""

import html
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from fleetform._form.form import Form
from fleetform._form.score import Score
from fleetform._signals.frf import Frf
from fleetform_server._web.envelope import envelope

_MEASURED, _EXPECTED, _BAND, _NOVEL = "#16324f", "#0a7d8c", "rgba(10,125,140,0.18)", "#c62828"
_MOST_POINTS = 2000
Trace = dict[str, Any]


class Figure(NamedTuple):
    title: str
    spec: dict[str, Any]


class Point(NamedTuple):
    """One scored FRF in a history. `x` is its time, or its number where times are not known."""

    x: datetime | int
    temperature_c: float | None
    score: Score


def _numbers(values: Any) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values, dtype=float)]


def _unit(unit: str) -> str:
    return unit.replace("^2", "²").replace(")/", " per ").removeprefix("(" * (")/" in unit)) or "file units"


def _figure(
    title: str, x_label: str, y_label: str, traces: list[Trace], shapes: Sequence[Trace] = (), **y_axis: object
) -> Figure:
    axis = {"gridcolor": "#e6eaee", "zerolinecolor": "#c9d1d9", "automargin": True}
    layout = {
        # Plotly reads tags in labels, and a unit comes from a file or a device.
        "xaxis": {**axis, "title": {"text": html.escape(x_label, quote=False), "standoff": 6}},
        "yaxis": {**axis, "title": {"text": html.escape(y_label, quote=False), "standoff": 6}, **y_axis},
        "shapes": list(shapes),
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 50, "r": 12, "t": 30, "b": 40},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#334155"},
        "uirevision": title,  # a live update keeps the user's zoom
    }
    return Figure(title, {"data": traces, "layout": layout})


def _line(name: str, x: Any, y: Any, colour: str = _MEASURED, dash: str = "solid", **more: object) -> Trace:
    return {
        "name": name,
        "x": x,
        "y": _numbers(y),
        "mode": "lines",
        "line": {"color": colour, "width": 1.6, "dash": dash},
        **more,
    }


def _bounded(x: Any, rows: np.ndarray, name: str) -> list[Trace]:
    edge = {"line": {"width": 0}, "hoverinfo": "skip"}
    return [
        _line("", x, rows[0], showlegend=False) | edge,
        _line("95% bounds", x, rows[2], fill="tonexty", fillcolor=_BAND) | edge,
        _line(name, x, rows[1], _EXPECTED, "dash"),
    ]


def _marks(x: Sequence[Any], y: Sequence[float], novel: Sequence[bool]) -> list[Trace]:
    kinds = (("normal", False, _MEASURED, "circle", 5), ("novel", True, _NOVEL, "x", 8))
    return [
        {
            "name": name,
            "x": [each for each, flag in zip(x, novel, strict=True) if flag == wanted],
            "y": _numbers([each for each, flag in zip(y, novel, strict=True) if flag == wanted]),
            "mode": "markers",
            "marker": {"color": colour, "symbol": symbol, "size": size},
        }
        for name, wanted, colour, symbol, size in kinds
    ]


def overview(frf: Frf, row: int, form: Form | None) -> list[Figure]:
    """The whole spectrum of one channel, with the form's bands shaded."""
    step = frf.frequency_hz.size // _MOST_POINTS + 1
    starts = np.arange(1, frf.frequency_hz.size, step)
    x, unit = _numbers(frf.frequency_hz[starts]), _unit(frf.units[row])
    shapes = [
        {
            "type": "rect",
            "yref": "paper",
            "x0": float(band[0]),
            "x1": float(band[-1]),
            "y0": 0,
            "y1": 1,
            "fillcolor": _BAND,
            "line": {"width": 0},
        }
        for band in (form.model.grid.bands if form else ())
    ]
    magnitude = _line("measured", x, np.maximum.reduceat(np.abs(frf.values[row]), starts))
    title = "Whole spectrum, with the watched bands shaded" if form else "Whole spectrum"
    figures = [_figure(title, "Frequency (Hz)", f"Magnitude ({unit})", [magnitude], shapes, type="log", dtick=1)]
    if frf.coherence is not None and not form:
        figures.append(
            _figure(
                "Coherence",
                "Frequency (Hz)",
                "Coherence (0 to 1)",
                [_line("measured", x, frf.coherence[row, starts])],
                range=[0, 1.03],
            )
        )
    return figures


def against_form(frf: Frf, form: Form, band: int, channel: int) -> list[Figure]:
    """One band of one of the form's channels, over the form's mean and bounds."""
    expected, excerpt = envelope(form.model, frf, band, channel), form.model.grid.cut(frf, partial=True)[band]
    row, x = list(excerpt.present).index(channel), _numbers(expected.frequency_hz)
    values, unit = excerpt.values[row], _unit(form.model.grid.units[channel])
    parts = (
        ("Magnitude", expected.magnitude, np.abs(values)),
        ("Real part", expected.real, values.real),
        ("Imaginary part", expected.imag, values.imag),
    )
    figures = [
        _figure(name, "Frequency (Hz)", f"{name} ({unit})", [*_bounded(x, rows, "form"), _line("measured", x, y)])
        for name, rows, y in parts
    ]
    if excerpt.coherence is not None:
        figures.insert(
            1,
            _figure(
                "Coherence",
                "Frequency (Hz)",
                "Coherence (0 to 1)",
                [_line("measured", x, excerpt.coherence[row])],
                range=[0, 1.03],
            ),
        )
    return figures


def _margin(score: Score) -> float:
    """Of the factor that is nearest its threshold, or furthest past it."""
    return max(
        [score.neg_log_evidence - score.threshold, *(each.neg_log_evidence - each.threshold for each in score.factors)]
    )


def history(points: Sequence[Point], near_hz: float | None) -> list[Figure]:
    """The evidence, and the natural frequency of the mode nearest `near_hz`, against time and temperature."""
    if not points:
        return []
    x_label = "Time (UTC)" if isinstance(points[0].x, datetime) else "FRF (number in the table)"

    def xs(chosen: Sequence[Point]) -> list[Any]:
        return [each.x.strftime("%Y-%m-%d %H:%M:%S.%f") if isinstance(each.x, datetime) else each.x for each in chosen]

    margins = [_margin(each.score) for each in points]
    threshold = _line("threshold", [min(xs(points)), max(xs(points))], [0, 0], _NOVEL, "dot")
    marks = _marks(xs(points), margins, [each.score.novel for each in points])
    figures = [
        _figure("Negative log evidence, less its threshold", x_label, "Above threshold (nats)", [*marks, threshold])
    ]
    if near_hz is None or not (points := [each for each in points if each.score.modes]):
        return figures
    modes = [min(each.score.modes, key=lambda mode: abs(mode.natural_frequency_hz - near_hz)) for each in points]
    measured_hz, novel = [mode.natural_frequency_hz for mode in modes], [each.score.novel for each in points]
    expected_hz = np.array([mode.natural_frequency_hz / (1 + mode.frequency_change_percent / 100) for mode in modes])
    rows = expected_hz * (1 + np.outer([-0.0196, 0, 0.0196], [mode.frequency_sd_percent for mode in modes]))
    label = "Natural frequency (Hz)"
    figures.append(
        _figure(
            "Natural frequency over time" if isinstance(points[0].x, datetime) else "Natural frequency",
            x_label,
            label,
            _bounded(xs(points), rows, "form") + _marks(xs(points), measured_hz, novel),
        )
    )
    if known := [
        (each.temperature_c, hz, flag)
        for each, hz, flag in zip(points, measured_hz, novel, strict=True)
        if each.temperature_c is not None
    ]:
        figures.append(
            _figure(
                "Natural frequency against temperature", "Temperature (°C)", label, _marks(*zip(*known, strict=True))
            )
        )
    return figures


def focus(form: Form, score: Score | None) -> tuple[int, float | None]:
    """The band that is most worth a look, and its mode: the one that has moved most, for its uncertainty."""
    bands = form.model.grid.bands
    mode = score.most_changed() if score and score.novel and score.modes else None
    if mode is None:
        return len(bands) // 2, None
    return int(
        np.argmin([abs(np.median(band) - mode.natural_frequency_hz) for band in bands])
    ), mode.natural_frequency_hz
