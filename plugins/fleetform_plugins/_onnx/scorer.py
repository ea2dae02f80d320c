"""The `onnx` scorer: the same graph that `fleetform export` writes, on onnxruntime."""

import os
from functools import lru_cache
from typing import Any

import numpy as np

from fleetform import Form, Frf, InputError, Score
from fleetform._form.evidence import Evidence, student_constants
from fleetform._form.fleet import SHARES, FleetModel
from fleetform._form.paper import PaperModel
from fleetform._modes.features import FACTORS

MISSING = "ONNX needs the packages onnx and onnxruntime, which have no wheel for this platform; use the numpy scorer"


class OnnxScorer:
    def __init__(self, form: Form) -> None:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        self._model = form.model
        self._session_for = lru_cache(64)(self._make_session)
        self._session_for(next(iter(form.model.baselines), "") if isinstance(form.model, FleetModel) else "")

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
        return self._fleet(model, frf) if isinstance(model, FleetModel) else self._paper(model, frf)

    def _paper(self, model: PaperModel, frf: Frf) -> Score:
        bands = enumerate(model.grid.cut(frf))
        inputs = {f"{part}_{n}": getattr(each.values, part).copy() for n, each in bands for part in ("real", "imag")}
        found = self._run("", inputs)
        return model.verdict(found["neg_log_evidence"], int(found["component"]))

    def _fleet(self, model: FleetModel, frf: Frf) -> Score:
        case, inputs = model.prepare(frf), {"temperature_c": np.array([frf.temperature_c], dtype=float)}
        for name, (value, variance) in zip(FACTORS, case.estimates, strict=True):
            inputs |= {f"{name}_value": value[0], f"{name}_variance": variance[0]}
        found = self._run(frf.member if case.known else "", inputs)
        evidences, component = [], np.array([found["component"]])
        for name, share, estimate, held in zip(FACTORS, SHARES, case.estimates, case.anchors, strict=True):
            present = np.isfinite(estimate.variance[0])
            count, size = int(present.any(axis=1).sum()), int(present.any(axis=0).sum())
            _, per_unit = student_constants(count, size, held.level.dof)
            critical = model.critical(held.level, count * size, share)
            floor = np.array([found[f"{name}_threshold"] - per_unit * critical])
            excess = found[f"{name}_neg_log_evidence"] - floor
            evidences.append(Evidence(floor, excess, per_unit, count * size, component))
        return model.judge(case, evidences, [model.predict(case, factor) for factor in (0, 1)])
