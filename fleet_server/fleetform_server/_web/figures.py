"""The plots of the dashboard and the report."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from fleetform._form.form import Form
from fleetform._form.score import Score, expected_hz, most_changed
from fleetform._signals.frf import Frf
from fleetform_server._web.envelope import envelope
from fleetform_server._web.plotly import BAND, NOVEL, Figure, bounded, figure, line, marks, numbers

_MOST_POINTS = 2000


class Point(NamedTuple):
    """One scored FRF in a history. `x` is its time, or its number where times are not known."""

    x: datetime | int
    temperature_c: float | None
    score: Score


def _unit(unit: str) -> str:
    return unit.replace("^2", "²").replace(")/", " per ").removeprefix("(" * (")/" in unit)) or "file units"


def _coherence(x: list[float | None], values: np.ndarray) -> Figure:
    return figure("Coherence", "Frequency (Hz)", "Coherence (0 to 1)", [line("measured", x, values)], range=[0, 1.03])


def overview(frf: Frf, row: int, form: Form | None) -> list[Figure]:
    """The whole spectrum of one channel, with the form's bands shaded."""
    step = frf.frequency_hz.size // _MOST_POINTS + 1
    starts = np.arange(1, frf.frequency_hz.size, step)
    x, unit = numbers(frf.frequency_hz[starts]), _unit(frf.units[row])
    shapes = [
        {
            "type": "rect",
            "yref": "paper",
            "x0": float(band[0]),
            "x1": float(band[-1]),
            "y0": 0,
            "y1": 1,
            "fillcolor": BAND,
            "line": {"width": 0},
        }
        for band in (form.model.grid.bands if form else ())
    ]
    magnitude = line("measured", x, np.maximum.reduceat(np.abs(frf.values[row]), starts))
    title = "Whole spectrum, with the watched bands shaded" if form else "Whole spectrum"
    figures = [figure(title, "Frequency (Hz)", f"Magnitude ({unit})", [magnitude], shapes, type="log", dtick=1)]
    if frf.coherence is not None and not form:
        figures.append(_coherence(x, frf.coherence[row, starts]))
    return figures


def against_form(frf: Frf, form: Form, band: int, channel: int) -> list[Figure]:
    """One band of one of the form's channels, over the form's mean and bounds."""
    expected, excerpt = envelope(form.model, frf, band, channel), form.model.grid.cut(frf, partial=True)[band]
    row, x = list(excerpt.present).index(channel), numbers(expected.frequency_hz)
    values, unit = excerpt.values[row], _unit(form.model.grid.units[channel])
    parts = (
        ("Magnitude", expected.magnitude, np.abs(values)),
        ("Real part", expected.real, values.real),
        ("Imaginary part", expected.imag, values.imag),
    )
    figures = [
        figure(name, "Frequency (Hz)", f"{name} ({unit})", [*bounded(x, rows, "form"), line("measured", x, y)])
        for name, rows, y in parts
    ]
    if excerpt.coherence is not None:
        figures.insert(1, _coherence(x, excerpt.coherence[row]))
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
    threshold = line("threshold", [min(xs(points)), max(xs(points))], [0, 0], NOVEL, "dot")
    scores = marks(xs(points), margins, [each.score.novel for each in points])
    figures = [
        figure("Negative log evidence, less its threshold", x_label, "Above threshold (nats)", [*scores, threshold])
    ]
    if near_hz is None or not (points := [each for each in points if each.score.modes]):
        return figures
    modes = [min(each.score.modes, key=lambda mode: abs(mode.natural_frequency_hz - near_hz)) for each in points]
    measured_hz, novel = [mode.natural_frequency_hz for mode in modes], [each.score.novel for each in points]
    middle_hz = np.array([expected_hz(mode) for mode in modes])
    rows = middle_hz * (1 + np.outer([-0.0196, 0, 0.0196], [mode.frequency_sd_percent for mode in modes]))
    label = "Natural frequency (Hz)"
    figures.append(
        figure(
            "Natural frequency over time" if isinstance(points[0].x, datetime) else "Natural frequency",
            x_label,
            label,
            bounded(xs(points), rows, "form") + marks(xs(points), measured_hz, novel),
        )
    )
    if known := [
        (each.temperature_c, hz, flag)
        for each, hz, flag in zip(points, measured_hz, novel, strict=True)
        if each.temperature_c is not None
    ]:
        figures.append(
            figure("Natural frequency against temperature", "Temperature (°C)", label, marks(*zip(*known, strict=True)))
        )
    return figures


def focus(form: Form, score: Score | None) -> tuple[int, float | None]:
    """The band that is most worth a look, and its mode: the one that has moved most, for its uncertainty."""
    bands = form.model.grid.bands
    mode = most_changed(score) if score and score.novel and score.modes else None
    if mode is None:
        return len(bands) // 2, None
    distances = [abs(np.median(band) - mode.natural_frequency_hz) for band in bands]
    return int(np.argmin(distances)), mode.natural_frequency_hz
