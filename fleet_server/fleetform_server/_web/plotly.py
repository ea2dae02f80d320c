"""The pieces of a plot, as Plotly's JSON. Line style and marker shape repeat what colour says."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

MEASURED, EXPECTED, BAND, NOVEL, SHARED = "#16324f", "#0a7d8c", "rgba(10,125,140,0.18)", "#c62828", "#1d4fa8"
AXIS: dict[str, Any] = {"gridcolor": "#e6eaee", "zerolinecolor": "#c9d1d9", "automargin": True}
FONT = {"family": "system-ui, sans-serif", "size": 12, "color": "#334155"}
SDS_95 = 1.96  # standard deviations to each side, which hold 95% of a normal scatter
Trace = dict[str, Any]


class Figure(NamedTuple):
    title: str
    spec: dict[str, Any]


def numbers(values: Any) -> list[float | None]:
    return [float(f"{each:.6g}") if math.isfinite(each) else None for each in np.asarray(values, dtype=float).tolist()]


def plain(text: str) -> str:
    """Plotly reads tags in labels and names, and a unit or a condition comes from a file or a device."""
    return html.escape(text, quote=False)


def figure(
    title: str, x_label: str, y_label: str, traces: list[Trace], shapes: Sequence[Trace] = (), **y_axis: object
) -> Figure:
    layout = {
        "xaxis": {**AXIS, "title": {"text": plain(x_label), "standoff": 6}},
        "yaxis": {**AXIS, "title": {"text": plain(y_label), "standoff": 6}, **y_axis},
        "shapes": list(shapes),
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 50, "r": 12, "t": 30, "b": 40},
        "font": FONT,
        "uirevision": title,  # a live update keeps the user's zoom
    }
    return Figure(title, {"data": traces, "layout": layout})


def line(name: str, x: Any, y: Any, colour: str = MEASURED, dash: str = "solid", **more: object) -> Trace:
    return {
        "name": plain(name),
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
        line(name, x, rows[1], EXPECTED, "dash"),
    ]


def marks(x: Sequence[Any], y: Sequence[float], novel: Sequence[bool]) -> list[Trace]:
    kinds = (("normal", False, MEASURED, "circle", 5), ("novel", True, NOVEL, "x", 8))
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
