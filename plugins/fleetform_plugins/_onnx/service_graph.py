"""The prediction and the evidence of a form that knows service, for one measurement. Shapes are as in `matrices`."""

from typing import NamedTuple

import numpy as np

from fleetform._form.evidence import constants_by_size
from fleetform._form.hierarchy import EXTRAPOLATION_DOUBT
from fleetform._form.service.exposure import FROST_C, LAGS_H, THAWED_DEGREE_HOURS
from fleetform._form.service.frost import stiffening_doubt
from fleetform._form.service.law import Law
from fleetform._form.service.model import ServiceModel
from fleetform._form.service.prediction import FROST_DOUBT, Footing, ServiceFactor
from fleetform._modes.factors import FACTORS, FREQUENCY
from fleetform_plugins._onnx.builder import Graph, Tensor
from fleetform_plugins._onnx.law_graph import Basis, ConditionsInput, basis_of, condition_names, frosty
from fleetform_plugins._onnx.matrices import eliminate, factor_inputs, marginalised, scatter


class _Verdict(NamedTuple):
    neg_log_evidence: Tensor
    threshold: Tensor
    component: Tensor


def service_metadata(model: ServiceModel) -> dict[str, object]:
    """What a caller needs to make the inputs."""
    return {
        "factors": FACTORS[: len(model.factors)],
        "natural_hz": model.natural_hz.tolist(),
        "damping": model.damping.tolist(),
        "usual_variance": model.usual_noise.tolist(),
        "conditions": condition_names(model.law),
        "lags_h": LAGS_H,
        "frost_c": FROST_C,
        "thawed_degree_hours": THAWED_DEGREE_HOURS,
    }


def add_service(graph: Graph, model: ServiceModel, member: str) -> None:
    """As `ServiceModel.assess` and `Assessment.evidence`."""
    law, conditions = model.law, ConditionsInput(graph, model.law)
    basis = basis_of(law, conditions) if law.terms else None
    for number, (factor, start) in enumerate(zip(model.factors, model.footings(member), strict=True)):
        name, (groups, size) = FACTORS[number], start.level.noise_gain.shape
        value, given = factor_inputs(graph, name, groups, size)
        present = given.apply("Less", np.inf)
        variance = present.apply("Where", given, 0.0)

        errors = value - np.moveaxis(start.centres, 0, -1)
        scale = scatter(start.level, variance) * (1 + start.level_doubt)
        if basis:
            effects = _effects(law, factor, start, basis)
            errors = errors - (effects * (1 + start.gains)).sum(0).reshape(groups, size, 1)
            scale = scale + _own_doubt(start, effects, basis, model.blind_scatters[number])
            scale = scale + _law_doubt(law, factor, start, basis, variance)
        errors = present.apply("Where", errors, 0.0)
        if number == FREQUENCY:
            scale = scale + _stiffening_doubt(errors, start.weights, size) * frosty(conditions)

        verdict = _verdict(errors, scale, present, start, model.shares[number] * model.false_alarm_rate)
        graph.output(f"{name}_neg_log_evidence", verdict.neg_log_evidence)
        graph.output(f"{name}_threshold", verdict.threshold)
        if number == FREQUENCY:
            graph.output("component", verdict.component)


def _weighted(weights: Tensor, arrays: np.ndarray) -> Tensor:
    """Σ_p weights[n, p] arrays[p], for weights (n, P), or (P,) if n is 1: shape (n, ...)."""
    count = len(arrays)
    return (weights.reshape(-1, count) @ arrays.reshape(count, -1)).reshape(-1, *arrays.shape[1:])


def _outer_sum(vectors: Tensor) -> Tensor:
    """Σ_n v_n v_nᵀ, for vectors (n, G, d)."""
    return vectors.apply("Transpose", perm=(1, 2, 0)) @ vectors.apply("Transpose", perm=(1, 0, 2))


def _effects(law: Law, factor: ServiceFactor, start: Footing, basis: Basis) -> Tensor:
    """What each term of the law adds: shape (C, G, d)."""
    return _weighted((basis.phi - start.pivot) * law.membership, factor.coefficients)


def _own_doubt(start: Footing, effects: Tensor, basis: Basis, blind: np.ndarray) -> Tensor:
    """Of the member's gains, and of the terms that this measurement or its baseline lacks."""
    return _outer_sum(effects * start.gain_sds) + _weighted(basis.missing + start.missing, blind).sum(0)


def _law_doubt(law: Law, factor: ServiceFactor, start: Footing, basis: Basis, variance: Tensor) -> Tensor:
    """Of the law's fit, of going beyond what was seen, and of frost."""
    distance = basis.phi - start.pivot
    leverage = (_weighted(distance, law.error) * distance).sum()
    extrapolated = _weighted(basis.overshoot, EXTRAPOLATION_DOUBT * factor.coefficients)
    frozen = _weighted(basis.phi * law.frost_columns, FROST_DOUBT * factor.coefficients)
    return scatter(factor.member or factor.fleet, variance) * leverage + _outer_sum(extrapolated) + _outer_sum(frozen)


def _stiffening_doubt(errors: Tensor, weights: np.ndarray, modes: int) -> Tensor:
    rise = (errors * weights).sum(2).apply("Max", 0.0).reshape(1, 1, modes)
    for_unit_rise = stiffening_doubt(np.ones((1, modes)))
    return _outer_sum(rise) * for_unit_rise


def _verdict(errors: Tensor, scale: Tensor, present: Tensor, start: Footing, chance: float) -> _Verdict:
    """As `evidence`, with the threshold that a healthy measurement passes with this `chance`.

    What depends only on how many entries are present is looked up.
    """
    graph, level, log_weights = errors.graph, start.level, np.log(start.weights)
    (groups, size), counted = level.noise_gain.shape, present.double()
    squares, log_det = eliminate(marginalised(scale, counted, present.apply("Not"), groups, size), errors, size)
    in_group, in_all = counted.sum(1, 2), counted.sum()
    constant, per_unit = (
        graph.constant(table).apply("Gather", in_group.as_index()).sum()
        for table in constants_by_size(size, level.dof).T
    )
    criticals = [level.tail.for_size(max(count, 1)).critical(chance) for count in range(groups * size + 1)]
    critical = graph.constant(criticals).apply("Gather", in_all.as_index())

    exponents = (in_group.reshape(groups, 1, 1) + level.dof) / 2
    penalties = ((squares.apply("Abs") / level.dof + 1.0).apply("Log") * exponents).sum(0, 1) - log_weights
    normaliser, entropy = constant + log_det / 2, -float(start.weights @ log_weights)
    threshold = normaliser + entropy + per_unit * critical
    neg_log_evidence = in_all.apply("Greater", 0.0).apply("Where", normaliser + penalties.soft_minimum(), threshold)
    return _Verdict(neg_log_evidence, threshold, penalties.apply("ArgMin"))
