"""The plots of the dashboard and the report."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from fleetform._form.form import Form
from fleetform._form.score import ModeChange, Score, expected_hz, most_changed
from fleetform._signals.conditions import MAX_CONDITIONS
from fleetform._signals.frf import Frf
from fleetform._signals.lines import stretches
from fleetform._signals.spectrum import Spectrum
from fleetform_server._web.conditions import label_of, words_for
from fleetform_server._web.envelope import envelope
from fleetform_server._web.followed import Followed
from fleetform_server._web.plotly import (
    BAND,
    MEASURED,
    NOVEL,
    SDS_95,
    Figure,
    Trace,
    bounded,
    figure,
    line,
    marks,
    numbers,
)

_MOST_POINTS = 2000
_MOST_MARGIN_LINES = 4  # that an agent sends below its first band and above its last
_AROUND_ONE_TIME = timedelta(hours=1)  # left to itself, Plotly would show a millisecond
_FREQUENCY_LABEL = "Natural frequency (Hz)"


class Point(NamedTuple):
    """One measurement in a history. `x` is its time, or its number where times are not known."""

    x: datetime | int
    conditions: Mapping[str, float]
    score: Score | None


def _unit(unit: str) -> str:
    return unit.replace("^2", "²").replace(")/", " per ").removeprefix("(" * (")/" in unit)) or "file units"


def _coherence(x: list[float | None], values: np.ndarray) -> Figure:
    return figure("Coherence", "Frequency (Hz)", "Coherence (0 to 1)", [line("measured", x, values)], range=[0, 1.03])


def _is_only_bands(hz: np.ndarray, form: Form | None) -> bool:
    """Whether these lines have gaps, or end where the form's bands do."""
    if len(stretches(hz)) > 1:
        return True
    bands = form.model.grid.bands if form else ()
    return bool(bands) and int(np.sum((hz < bands[0][0]) | (hz > bands[-1][-1]))) <= _MOST_MARGIN_LINES


def overview(measured: Frf | Spectrum, row: int, form: Form | None) -> list[Figure]:
    """All the lines of one channel, with the form's bands shaded. The curve breaks where no lines were sent."""
    hz = measured.frequency_hz
    starts = np.arange(1, hz.size, hz.size // _MOST_POINTS + 1)
    breaks = starts.searchsorted([part.start for part in stretches(hz)[1:]])
    x, unit = numbers(np.insert(hz[starts], breaks, np.nan)), _unit(measured.units[row])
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
    if isinstance(measured, Spectrum):
        label, heights = f"Power density (({unit})²/Hz)", measured.powers[:, row]
    else:
        label, heights = f"Magnitude ({unit})", np.abs(measured.values[row])
    trace = line("measured", x, np.insert(np.maximum.reduceat(heights, starts), breaks, np.nan))
    title = "Whole spectrum, with the watched bands shaded" if form else "Whole spectrum"
    if _is_only_bands(hz, form):
        title = "The watched bands, which are all that was sent"
    figures = [figure(title, "Frequency (Hz)", label, [trace], shapes, type="log", dtick=1, exponentformat="power")]
    if isinstance(measured, Frf) and measured.coherence is not None and not form:
        figures.append(_coherence(x, np.insert(measured.coherence[row, starts], breaks, np.nan)))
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


def _along(points: Sequence[Point], title: str, y_label: str, traces: list[Trace]) -> Figure:
    """A figure whose axis is the points' times, or their numbers."""
    first = points[0].x
    made = figure(title, "Time (UTC)" if isinstance(first, datetime) else "FRF (number in the table)", y_label, traces)
    if isinstance(first, datetime) and all(each.x == first for each in points):
        made.spec["layout"]["xaxis"]["range"] = [_time_text(first + side * _AROUND_ONE_TIME) for side in (-1, 1)]
    return made


def _time_text(time: datetime) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S.%f")


def _xs(points: Sequence[Point]) -> list[Any]:
    return [_time_text(each.x) if isinstance(each.x, datetime) else each.x for each in points]


def _novel(points: Sequence[Point]) -> list[bool]:
    return [bool(each.score and each.score.novel) for each in points]


def is_judged(score: Score) -> bool:
    return bool(score.modes or not score.missing_modes)


def _with_mode(points: Sequence[Point], followed: Followed) -> tuple[list[Point], list[ModeChange]]:
    """The points that have the mode, and that mode in each."""
    kept = [(each, mode) for each in points if each.score and (mode := followed.found_in(each.score))]
    return [each for each, _ in kept], [mode for _, mode in kept]


def _subject(one: Followed, followed: Sequence[Followed]) -> str:
    return f"Natural frequency of mode {one.number}" if len(followed) > 1 else "Natural frequency"


def history(points: Sequence[Point], followed: Sequence[Followed]) -> list[Figure]:
    """The evidence, and the natural frequency of each followed mode, against time."""
    if not (scored := [each for each in points if each.score and is_judged(each.score)]):
        return []
    x = _xs(scored)
    threshold = line("threshold", [min(x), max(x)], [0, 0], NOVEL, "dot")
    scores = marks(x, [_margin(each.score) for each in scored if each.score], _novel(scored))
    figures = [
        _along(scored, "Negative log evidence, less its threshold", "Above threshold (nats)", [*scores, threshold])
    ]
    for one in followed:
        found, modes = _with_mode(scored, one)
        if not found:
            continue
        x, measured_hz = _xs(found), [mode.natural_frequency_hz for mode in modes]
        middle_hz = np.array([expected_hz(mode) for mode in modes])
        rows = middle_hz * (1 + np.outer([-SDS_95, 0, SDS_95], [mode.frequency_sd_percent / 100 for mode in modes]))
        title = _subject(one, followed) + (" over time" if isinstance(found[0].x, datetime) else "")
        traces = bounded(x, rows, "form") + marks(x, measured_hz, _novel(found))
        figures.append(_along(found, title, _FREQUENCY_LABEL, traces))
    return figures


def conditions_in(points: Sequence[Point]) -> list[str]:
    """Their names, with those of the latest point first. An agent that keeps renaming them gets no more plots."""
    return list(dict.fromkeys(name for each in reversed(points) for name in each.conditions))[: MAX_CONDITIONS + 1]


def condition_history(points: Sequence[Point], name: str) -> Figure:
    known = [each for each in points if name in each.conditions]
    dots = {"mode": "markers", "marker": {"color": MEASURED, "size": 4}}
    trace = line("measured", _xs(known), [each.conditions[name] for each in known]) | dots
    return _along(known, f"History of {words_for(name)}", label_of(name), [trace])


def against_condition(points: Sequence[Point], followed: Sequence[Followed], name: str) -> list[Figure]:
    """The natural frequency of each followed mode, unless no point has both it and the condition."""
    figures = []
    for one in followed:
        found, modes = _with_mode([each for each in points if name in each.conditions], one)
        if found:
            values = numbers([each.conditions[name] for each in found])
            traces = marks(values, [mode.natural_frequency_hz for mode in modes], _novel(found))
            title = f"{_subject(one, followed)} against {words_for(name)}"
            figures.append(figure(title, label_of(name), _FREQUENCY_LABEL, traces))
    return figures


def focus(form: Form, score: Score | None) -> tuple[int, float | None]:
    """The band that is most worth a look, and its mode: the one that has moved most, for its uncertainty."""
    bands = form.model.grid.bands
    mode = most_changed(score) if score and score.novel and score.modes else None
    if mode is None:
        return len(bands) // 2, None
    distances = [abs(np.median(band) - mode.natural_frequency_hz) for band in bands]
    return int(np.argmin(distances)), mode.natural_frequency_hz
