"""The `onnx` scorer: the same graph that `fleetform export` writes, on onnxruntime."""

import json
import os
from functools import lru_cache
from typing import Any

import numpy as np

from fleetform import Form, Frf, InputError, Score
from fleetform._form.evidence import Evidence, constants_by_size
from fleetform._form.fleet import FleetModel
from fleetform._form.form import baselines_of
from fleetform._form.hierarchy import Level
from fleetform._form.paper import PaperModel, cut_alike
from fleetform._form.service.assessment import Batch
from fleetform._form.service.law import values_of
from fleetform._form.service.model import ServiceModel
from fleetform._modes.factors import DAMPING, FACTORS, FREQUENCY, SHARES
from fleetform._modes.features import Estimate

MISSING = (
    "ONNX needs two libraries that are missing; install them with `pip install onnx onnxruntime`, or use the numpy "
    "scorer where they have no wheel, as on 32-bit ARM"
)


class OnnxScorer:
    def __init__(self, form: Form) -> None:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        self._model = form.model
        self._session_for = lru_cache(64)(self._make_session)
        self._session_for(next(iter(baselines_of(form)), ""))

    def _make_session(self, member: str) -> Any:
        try:
            import onnxruntime

            from fleetform_plugins._onnx.graphs import to_onnx
        except ImportError:
            raise InputError(MISSING) from None
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        return onnxruntime.InferenceSession(to_onnx(self._model, member), options, providers=["CPUExecutionProvider"])

    def _run(self, member: str, inputs: dict[str, np.ndarray]) -> dict[str, float]:
        session = self._session_for(member)
        return {
            each.name: float(value[0])
            for each, value in zip(session.get_outputs(), session.run(None, inputs), strict=True)
        }

    def __call__(self, frf: Frf) -> Score:
        """The grid refuses NaN before the graph, whose ArgMin would pass over it."""
        model = self._model
        if isinstance(model, ServiceModel):
            return self.score_batch(model.prepare(frf))[0]
        return self._fleet(model, frf) if isinstance(model, FleetModel) else self._paper(model, frf)

    def score_batch(self, batch: Batch) -> list[Score]:
        """Measurements that are features already, as a mode table's rows are. The form must know service."""
        model = self._model
        assert isinstance(model, ServiceModel), "no other form takes a batch"
        found, member = model.assess(batch), batch.member if batch.member in model.baselines else ""
        names = json.loads(self._session_for(member).get_modelmeta().custom_metadata_map["conditions"])
        count, estimates = len(batch.estimates[0].value), _with_every_factor(model, found.batch)
        conditions = np.column_stack([values_of(batch.conditions, name, count) for name in names]).astype(float)
        rows = [
            self._run(member, {"conditions": conditions[row], **_factor_inputs(estimates, row)}) for row in range(count)
        ]
        outputs = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        evidences = [
            _evidence(outputs, name, expected.prediction.level, found.present(n), share * model.false_alarm_rate)
            for n, (name, share, expected) in enumerate(zip(FACTORS, model.shares, found.expectations, strict=False))
        ]
        return model.scores(found, evidences)

    def _paper(self, model: PaperModel, frf: Frf) -> Score:
        bands = enumerate(cut_alike(model.grid, frf))
        inputs = {f"{part}_{n}": getattr(each.values, part).copy() for n, each in bands for part in ("real", "imag")}
        found = self._run("", inputs)
        return model.verdict(found["neg_log_evidence"], int(found["component"]))

    def _fleet(self, model: FleetModel, frf: Frf) -> Score:
        case, inputs = model.prepare(frf), {"temperature_c": np.array([frf.temperature_c], dtype=float)}
        found = self._run(frf.member if case.known else "", inputs | _factor_inputs(case.estimates, 0))
        outputs = {name: np.array([value]) for name, value in found.items()}
        evidences = [
            _evidence(outputs, name, held.level, np.isfinite(estimate.variance), share * model.false_alarm_rate)
            for name, share, estimate, held in zip(FACTORS, SHARES, case.estimates, case.anchors, strict=True)
        ]
        return model.judge(case, evidences, [model.predict(case, factor) for factor in (FREQUENCY, DAMPING)])


def _factor_inputs(estimates: list[Estimate], row: int) -> dict[str, np.ndarray]:
    inputs: dict[str, np.ndarray] = {}
    for name, (value, variance) in zip(FACTORS, estimates, strict=False):
        inputs |= {f"{name}_value": value[row], f"{name}_variance": variance[row]}
    return inputs


def _with_every_factor(model: ServiceModel, batch: Batch) -> list[Estimate]:
    """A mode table lacks the last factors of a form that was trained on FRFs, and the graph takes those as missing."""
    count, given = len(batch.estimates[0].value), len(batch.estimates)
    shapes = [(count, *factor.centres.shape[1:]) for factor in model.factors[given:]]
    return [*batch.estimates, *(Estimate(np.zeros(shape), np.full(shape, np.inf)) for shape in shapes)]


def _evidence(outputs: dict[str, np.ndarray], name: str, level: Level, present: np.ndarray, chance: float) -> Evidence:
    """Of one factor: the one that has the graph's negative log evidence, and its threshold at this `chance`."""
    in_group = present.sum(axis=2)
    _, per_unit = constants_by_size(present.shape[2], level.dof)[in_group].sum(axis=1).T
    zero = np.zeros_like(per_unit)
    at_zero = Evidence(zero, zero, per_unit, in_group.sum(axis=1), outputs["component"].astype(int))
    floor = outputs[f"{name}_threshold"] - at_zero.thresholds(level, chance)
    return at_zero._replace(floor=floor, excess=outputs[f"{name}_neg_log_evidence"] - floor)
