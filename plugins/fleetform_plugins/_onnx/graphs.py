"""The evidence of each kind of form, as an ONNX model. docs/onnx.md lists the inputs and outputs."""

import json
from functools import reduce
from operator import add

import numpy as np

from fleetform._form.climate import MARGIN_C, SCALE_C, Climate
from fleetform._form.evidence import student_constants
from fleetform._form.fleet import FleetModel
from fleetform._form.form import Model
from fleetform._form.hierarchy import EXTRAPOLATION_DOUBT, SCATTERS_PER_T_BEYOND, weather_scatter
from fleetform._form.paper import PaperModel
from fleetform._form.service.model import ServiceModel
from fleetform._modes.factors import FACTORS, SHARES
from fleetform_plugins._onnx.builder import Graph, Tensor
from fleetform_plugins._onnx.matrices import eliminate, factor_inputs, marginalised, scatter
from fleetform_plugins._onnx.service_graph import add_service, service_metadata

FORMAT = 1


def to_onnx(model: Model, member: str = "") -> bytes:
    """A `fleet` graph judges against that member's baseline, or against the fleet if it has none."""
    graph, grid = Graph(), model.grid
    about: dict[str, object] = {"format": FORMAT, "channels": grid.channels, "units": grid.units, "window": grid.window}
    about["frequency_hz"] = [band.tolist() for band in grid.bands]
    if isinstance(model, PaperModel):
        _paper(graph, model)
    else:
        if isinstance(model, ServiceModel):
            add_service(graph, model, member)
            about |= service_metadata(model)
        else:
            _fleet(graph, model, member)
        fields = ("natural_hz", "damping", "peak", "phase", "waves")
        about["bands"] = [{name: np.asarray(getattr(band, name)).tolist() for name in fields} for band in model.bands]
    return graph.model({name: json.dumps(value) for name, value in about.items()})


def _paper(graph: Graph, model: PaperModel) -> None:
    shapes = [(len(model.grid.channels), band.size) for band in model.grid.bands]
    bands = [(graph.input(f"real_{n}", shape), graph.input(f"imag_{n}", shape)) for n, shape in enumerate(shapes)]
    densities = []
    for curve, components in zip(model.curves, model.predictives, strict=True):
        trace = curve.trace
        turn = np.exp(-1j * trace.phase) / trace.scale * np.array([1, 1j])
        values = reduce(
            add,
            (
                part.take(trace.channel, 0) * weight
                for part, weight in zip(bands[trace.band], getattr(turn, trace.part), strict=True)
            ),
        )
        rows = []
        for each in components:
            error = (values - each.mean) / each.noise_sd
            constant = each.log_norm + each.mean.size * np.log(trace.scale)
            rows.append(((error.squared().sum() - (error @ each.directions).squared().sum()) / 2 + constant).reshape(1))
        densities.append(graph.op("Concat", *rows, axis=0))
    densities = [reduce(add, densities)] if model.joint else densities
    graph.output(
        "neg_log_evidence", reduce(add, (each.soft_minimum() + np.log(len(model.predictives[0])) for each in densities))
    )
    graph.output("threshold", graph.constant(model.threshold))
    graph.output("component", densities[0].apply("ArgMin"))


def _weather(graph: Graph, climate: Climate | None) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """t, t², whether the temperature is unknown, and how far it is beyond the trained range: as `climate.weather`."""
    given = graph.input("temperature_c", (1,))
    if climate is None:
        zero = graph.constant([0.0])
        return zero, zero, zero, zero
    unknown = given.apply("IsNaN")
    known_c = unknown.apply("Where", climate.mean_c, given)
    t = (known_c - climate.mean_c) / SCALE_C
    inside_c = known_c.apply("Max", climate.low_c - MARGIN_C).apply("Min", climate.high_c + MARGIN_C)
    beyond = (known_c - inside_c).apply("Abs") / SCALE_C
    return (
        unknown.apply("Where", climate.phi_mean[0], t),
        unknown.apply("Where", climate.phi_mean[1], t * t),
        unknown.double(),
        beyond,
    )


def _fleet(graph: Graph, model: FleetModel, member: str) -> None:
    climate, channels = model.climate, len(model.grid.channels)
    t, t_squared, unknown, beyond = _weather(graph, climate)
    for number, (name, share, factor) in enumerate(zip(FACTORS, SHARES, model.factors, strict=True)):
        groups, size = factor.law.shape[1:]
        value, given = factor_inputs(graph, name, groups, size)
        absent = given.apply("IsInf")
        variance, present = absent.apply("Where", 0.0, given), absent.apply("Not").double()

        # The prediction, as `hierarchy.predict` makes it. Means have the shape (groups, size, components).
        held, law = model.anchors(member)[number], factor.law[..., None]
        from_pivot = t - held.pivot[0, 0]
        mean = (
            t * law[0]
            + t_squared * law[1]
            + from_pivot * held.slope[0, ..., None]
            + np.moveaxis(held.centres[0], 0, -1)
        )
        scale = scatter(held.level, variance) + held.doubt[0] + from_pivot.squared() * held.slope_doubt[0]
        if climate is not None:
            distance = graph.op("Concat", t, t_squared, axis=0) - held.pivot[0]
            leverage = ((distance @ climate.law_error) * distance).sum() + (beyond * SCATTERS_PER_T_BEYOND).squared()
            doubt = beyond * (t * (2 * law[1]) + law[0]) * EXTRAPOLATION_DOUBT
            scale = (
                scale
                + leverage * scatter(factor.member or factor.fleet, variance)
                + doubt * doubt.reshape(groups, 1, size)
            )
            scale = scale + (unknown + float(held.unknown[0])) * weather_scatter(factor, climate)
        scale = marginalised(scale, present, absent, groups, size)
        squares, log_det = eliminate(scale, (value - mean) * present, size)

        # The rest depends only on how many channels are present, and is looked up.
        level, log_weights = held.level, np.log(held.weights)
        entropy, table = -float(held.weights @ log_weights), []
        for count in (max(1, each) for each in range(channels + 1)):
            shape = ((groups, size), (groups, size), (groups, 2 * count), (groups // channels * count, 1))[number]
            constant, per_unit = student_constants(shape[0], shape[1], level.dof)
            critical = model.critical(level, shape[0] * shape[1], share)
            table.append([(level.dof + shape[1]) / 2, constant + entropy, per_unit * critical])
        row = graph.constant(table).apply("Gather", (present.sum() * (channels / (groups * size))).as_index(), axis=0)
        penalties = (squares.apply("Abs") / level.dof + 1.0).apply("Log").sum(0, 1) * row.take(0, 0) - log_weights
        floor = log_det / 2 + row.take(1, 0)
        graph.output(f"{name}_neg_log_evidence", floor + penalties.soft_minimum() - entropy)
        graph.output(f"{name}_threshold", floor + row.take(2, 0))
        if not number:
            graph.output("component", penalties.apply("ArgMin"))
