"""The pieces of a plot, as Plotly's JSON. Line style and marker shape repeat what colour says."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_MEASURED, _EXPECTED, BAND, NOVEL = "#16324f", "#0a7d8c", "rgba(10,125,140,0.18)", "#c62828"
Trace = dict[str, Any]


class Figure(NamedTuple):
    title: str
    spec: dict[str, Any]


def numbers(values: Any) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values, dtype=float)]


def figure(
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


def line(name: str, x: Any, y: Any, colour: str = _MEASURED, dash: str = "solid", **more: object) -> Trace:
    return {
        "name": name,
        "x": x,
        "y": numbers(y),
        "mode": "lines",
        "line": {"color": colour, "width": 1.6, "dash": dash},
        **more,
    }


def bounded(x: Any, rows: np.ndarray, name: str) -> list[Trace]:
    edge = {"line": {"width": 0}, "hoverinfo": "skip"}
    return [
        line("", x, rows[0], showlegend=False) | edge,
        line("95% bounds", x, rows[2], fill="tonexty", fillcolor=BAND) | edge,
        line(name, x, rows[1], _EXPECTED, "dash"),
    ]


def marks(x: Sequence[Any], y: Sequence[float], novel: Sequence[bool]) -> list[Trace]:
    kinds = (("normal", False, _MEASURED, "circle", 5), ("novel", True, NOVEL, "x", 8))
    return [
        {
            "name": name,
            "x": [each for each, flag in zip(x, novel, strict=True) if flag == wanted],
            "y": numbers([each for each, flag in zip(y, novel, strict=True) if flag == wanted]),
            "mode": "markers",
            "marker": {"color": colour, "symbol": symbol, "size": size},
        }
        for name, wanted, colour, symbol, size in kinds
    ]
