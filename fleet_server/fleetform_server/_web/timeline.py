"""One member's long history as one figure: a stack of panels that share their time axis, and zoom together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetform_server._web.conditions import is_measured, label_of
from fleetform_server._web.plotly import AXIS, FONT, MEASURED, NOVEL, SDS_95, SHARED, Figure, Trace, line, plain
from fleetform_server._web.thinning import longest_step, thinned_runs

_POINTS_IN_A_FILE = 250_000  # which pack into some 2 MB
_FEWEST_POINTS, _MOST_POINTS = 60, 2000  # of one series; the most gives each column of pixels its two extremes
_MOST_MODES = 12  # each takes two panels
_LEAST_SURPRISE = 1.0  # the mean of healthy ones. Below it, a log axis would spend its height on nothing
_SURPRISE_DECADES = 2.0  # at least, so that a healthy member's looks as low as it is
_WILD_SHARE = 0.005  # of the values at each end, which may be mis-tracked modes and must not flatten the rest
_PANEL_PX, _TITLE_PX, _TICKS_PX, _BETWEEN_PX = 96, 26, 22, 16
_MARGIN_PX = {"l": 70, "r": 12, "t": 34, "b": 4}
_SHADES = {  # fill and edge. The edge shows a spell that is narrower than a pixel
    "learning": ("rgba(100,116,139,0.15)", {"color": "#94a3b8", "width": 1, "dash": "dot"}),
    "advisory": ("rgba(59,130,246,0.25)", {"color": "rgba(59,130,246,0.3)", "width": 1}),
    "alarm": ("rgba(198,40,40,0.1)", {"color": NOVEL, "width": 2}),
}
_BOUNDS = "rgba(20,184,166,0.35)"  # over the residuals, which would hide them in a long history
Spans = Sequence[tuple[float, float]]


class Record(NamedTuple):
    """n measurements of one member's M modes, in order, with NaN for what was not measured or not judged."""

    x: np.ndarray  # seconds since 1970 if `dated`, or else numbers of rows
    dated: bool
    surprise: np.ndarray
    shared_surprise: np.ndarray
    natural_hz: np.ndarray  # (n, M)
    change_percent: np.ndarray  # (n, M)
    sd_percent: np.ndarray  # (n, M)
    conditions: Mapping[str, np.ndarray]


class _Panel(NamedTuple):
    label: str
    traces: list[Trace]
    axis: dict[str, Any]


class _Pen:
    """Draws series along one member's axis."""

    def __init__(self, record: Record, most_points: int) -> None:
        self._x, self._dated, self._most_points = record.x, record.dated, most_points
        self._longest = longest_step(record.x) if record.dated else np.inf

    def places(self, x: np.ndarray) -> list[Any]:
        """Times go as text, since Plotly would show a number in the reader's own time zone."""
        return list(np.datetime_as_string(x.astype("datetime64[s]")).tolist() if self._dated else x.tolist())

    def curve(self, name: str, y: np.ndarray, colour: str = MEASURED) -> list[Trace]:
        """A value with a gap on both sides makes no line, so it gets a dot."""
        runs = thinned_runs(self._x, y, self._longest, self._most_points)
        joined = self._trace(name, [(run, y[run]) for run in runs if run.size > 1])
        alone = self._trace(name, [(run, y[run]) for run in runs if run.size == 1])
        traces = [
            joined | {"line": {"color": colour, "width": 1}},
            alone | {"mode": "markers", "marker": {"color": colour, "size": 3}},
        ]
        return [each for each in traces if each["x"]] or traces[:1]

    def bounds(self, half_width: np.ndarray) -> Trace:
        """One closed outline for each run, about 0."""
        runs = thinned_runs(self._x, half_width, self._longest, self._most_points // 2)
        outlines = [(np.r_[run, run[::-1]], np.r_[half_width[run], -half_width[run[::-1]]]) for run in runs]
        style = {"fill": "toself", "fillcolor": _BOUNDS, "line": {"width": 0}, "hoverinfo": "skip"}
        return self._trace("95% bounds", outlines) | style

    def _trace(self, name: str, pieces: Sequence[tuple[np.ndarray, np.ndarray]]) -> Trace:
        """Each piece is its rows and their values. A point without a value parts it from the next."""
        rows = [row for each, _ in pieces for row in (*each.tolist(), each[-1])]
        values = [value for _, each in pieces for value in (*each.tolist(), np.nan)]
        return line(name, self.places(self._x[rows]), values, showlegend=False, hoverinfo="x+y")


def points_for(members: int, modes: int, conditions: Mapping[str, np.ndarray]) -> int:
    """How many points each series may have, in a file with the timelines of so many members."""
    series = 2 + 3 * min(modes, _MOST_MODES) + sum(map(is_measured, conditions))
    return min(max(_POINTS_IN_A_FILE // (members * series), _FEWEST_POINTS), _MOST_POINTS)


def timeline(title: str, record: Record, spells: Mapping[str, Spans], most_points: int) -> Figure:
    """`spells` are shaded, and may be of "learning", "advisory" and "alarm"."""
    pen = _Pen(record, most_points)
    sections = {heading: panels for heading, panels in _sections(record, pen) if panels}
    traces, layout = _stacked(sections, record.dated)
    layout["xaxis"]["range"] = pen.places(record.x[[0, -1]]) if record.x[-1] > record.x[0] else None
    layout["shapes"] = [_shade(kind, spans, record.x[-1], pen.places) for kind, spans in spells.items() if spans]
    return Figure(title, {"data": traces, "layout": layout})


def _sections(record: Record, pen: _Pen) -> Iterator[tuple[str, list[_Panel]]]:
    surprises = [_surprise_panel(pen, "own", record.surprise, MEASURED)]
    if (record.shared_surprise > 0).any():
        surprises.append(_surprise_panel(pen, "shared", record.shared_surprise, SHARED))
    yield "Surprise (nats; about 1 if healthy)", surprises

    count = record.natural_hz.shape[1]
    names = [f"mode {number + 1}" for number in range(min(count, _MOST_MODES))]
    which = f", of the first {_MOST_MODES} of {count} modes" if count > _MOST_MODES else ""
    measured = zip(names, record.natural_hz.T, strict=False)
    yield f"Measured frequency (Hz){which}", [_Panel(name, pen.curve(name, hz), _range(hz)) for name, hz in measured]

    residuals = [
        _Panel(name, [*pen.curve(name, change), pen.bounds(SDS_95 * sd)], _range(change, SDS_95 * sd))
        for name, change, sd in zip(names, record.change_percent.T, record.sd_percent.T, strict=False)
        if np.isfinite(change).any()
    ]
    yield "Residual: measured less predicted frequency (%), with its 95% bounds", residuals

    known = {name: each for name, each in record.conditions.items() if is_measured(name) and np.isfinite(each).any()}
    for name, values in known.items():
        yield label_of(name), [_Panel("", pen.curve(name, values), {})]


def _surprise_panel(pen: _Pen, name: str, surprise: np.ndarray, colour: str) -> _Panel:
    shown = np.maximum(surprise, _LEAST_SURPRISE)
    decades = max(float(np.log10(shown[np.isfinite(shown)].max(initial=1))), _SURPRISE_DECADES)
    axis = {"type": "log", "range": [0, 1.05 * decades], "dtick": int(decades // 4) + 1}
    return _Panel(name, pen.curve(name, shown, colour), axis)


def _range(values: np.ndarray, half_width: np.ndarray | None = None) -> dict[str, Any]:
    """Of an axis: all values and their usual bounds, but a few wild values run off it."""
    if not (found := values[np.isfinite(values)].astype(float)).size:
        return {}
    low, high = np.quantile(found, [_WILD_SHARE, 1 - _WILD_SHARE])
    low, high = max(found.min(), low - (high - low) / 2), min(found.max(), high + (high - low) / 2)
    if half_width is not None:
        usual = float(np.nanmedian(half_width))
        low, high = min(low, -usual), max(high, usual)
    margin = (high - low) / 20
    return {"range": [float(low - margin), float(high + margin)]} if margin else {}


def _stacked(sections: Mapping[str, list[_Panel]], dated: bool) -> tuple[list[Trace], dict[str, Any]]:
    """Each section has a heading, its panels, and the ticks of the time axis."""
    height_px = sum(_TITLE_PX + _TICKS_PX + len(panels) * (_PANEL_PX + _BETWEEN_PX) for panels in sections.values())
    traces: list[Trace] = []
    axes: dict[str, Any] = {}
    headings, top_px = [], height_px
    for heading, panels in sections.items():
        top_px -= _TITLE_PX
        headings.append(_heading(heading, top_px / height_px))
        for panel in panels:
            suffix = str(len(axes) // 2 + 1) if axes else ""  # Plotly counts x, x2, x3
            axes[f"xaxis{suffix}"] = AXIS | {
                "anchor": f"y{suffix}",
                "type": "date" if dated else "linear",
                "showticklabels": panel is panels[-1],
                "automargin": False,
                **({"matches": "x"} if suffix else {}),
            }
            axes[f"yaxis{suffix}"] = AXIS | {
                "anchor": f"x{suffix}",
                "domain": [(top_px - _PANEL_PX) / height_px, top_px / height_px],
                "title": {"text": plain(panel.label)},
                "automargin": False,
                **panel.axis,
            }
            traces += [each | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"} for each in panel.traces]
            top_px -= _PANEL_PX + _BETWEEN_PX
        top_px -= _TICKS_PX
    return traces, axes | {
        "height": height_px + _MARGIN_PX["t"] + _MARGIN_PX["b"],
        "margin": _MARGIN_PX,
        "font": FONT,
        "annotations": headings,
        "plot_bgcolor": "rgba(0,0,0,0)",  # the shading lies under it
        "showlegend": True,
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
    }


def _heading(text: str, y: float) -> dict[str, Any]:
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": y, "xanchor": "left", "yanchor": "bottom"}
    return place | {"text": f"<b>{plain(text)}</b>", "showarrow": False, "bgcolor": "rgba(255,255,255,0.85)"}


def _shade(kind: str, spans: Spans, end: float, places: Callable[[np.ndarray], list[Any]]) -> dict[str, Any]:
    """All spells of a kind are one path, since Plotly is slow with many shapes. In a path, "_" parts date and time."""
    corners = [str(each).replace("T", "_") for each in places(np.minimum(np.ravel(spans), end))]
    boxes = (
        f"M{start},0L{start},1L{stop},1L{stop},0Z" for start, stop in zip(corners[::2], corners[1::2], strict=True)
    )
    fill, edge = _SHADES[kind]
    return {
        "type": "path",
        "path": "".join(boxes),
        "yref": "paper",
        "layer": "below",
        "fillcolor": fill,
        "line": edge,
        "name": kind,
        "showlegend": True,
    }
