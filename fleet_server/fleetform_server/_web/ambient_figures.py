"""The plots of the modes in one band of an ambient spectrum."""

from collections.abc import Sequence

import numpy as np

from fleetform._modes.ambient.identify import BandModes
from fleetform_server._tracking.result import Drawing
from fleetform_server._web.modes_report import curve_figure
from fleetform_server._web.plotly import EXPECTED, MEASURED, SDS_95, Figure, Trace, figure, line, numbers, plain

_IMAGINARY_COLOUR = "#b45309"


def fit_figures(found: BandModes, mode_numbers: Sequence[int]) -> list[Figure]:
    """A band has one curve for all its modes, or one for each."""
    captions = [
        f"Mode {number}: not measured, {reason}" if reason else f"Mode {number} at {natural_hz:.4g} Hz"
        for number, natural_hz, reason in zip(mode_numbers, found.natural_hz, found.missing, strict=True)
    ]
    titles = captions if len(found.curves) > 1 else ["; ".join(captions)]
    return [
        curve_figure(title, Drawing("Power (relative)", lines.frequency_hz, lines.power, fit.model, used))
        for title, (lines, used, fit) in zip(titles, found.curves, strict=True)
    ]


def shape_figures(
    found: BandModes, mode_numbers: Sequence[int], channels: Sequence[str], usual_shapes: np.ndarray
) -> list[Figure]:
    """Of each mode that was measured. `usual_shapes` is (modes, channels). One channel alone shows no shape."""
    modes = zip(mode_numbers, found.missing, found.shapes, found.shape_sds, usual_shapes, strict=True)
    return [
        _shape_figure(number, channels, shape, sds, usual)
        for number, reason, shape, sds, usual in modes
        if not reason and len(channels) > 1
    ]


def _shape_figure(
    number: int, channels: Sequence[str], shape: np.ndarray, sds: np.ndarray, usual: np.ndarray
) -> Figure:
    names = [plain(name) for name in channels]

    def with_bounds(name: str, values: np.ndarray, colour: str, symbol: str) -> Trace:
        return line(name, names, values) | {
            "mode": "markers",
            "marker": {"color": colour, "symbol": symbol, "size": 8},
            "error_y": {"array": numbers(SDS_95 * sds), "color": colour, "thickness": 1.2},
        }

    usual_to_scale = usual * np.vdot(usual, shape) / (np.vdot(usual, usual).real or 1)  # by least squares
    traces = [
        line("form", names, usual_to_scale.real, EXPECTED, "dash"),
        with_bounds("real part", shape.real, MEASURED, "circle"),
        with_bounds("imaginary part", shape.imag, _IMAGINARY_COLOUR, "diamond-open"),
    ]
    drawn = figure(f"Shape of mode {number}, with 95% bounds", "Channel", "Motion (largest is 1)", traces)
    drawn.spec["layout"]["xaxis"]["type"] = "category"  # a channel may be named like a number or a date
    return drawn
