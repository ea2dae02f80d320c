"""The `onnx` scorer: the same graph that `fleetform export` writes, on onnxruntime."""

import os
from functools import lru_cache
from typing import Any

import numpy as np

from fleetform import Form, Frf, InputError, Score
from fleetform._form.features import FACTORS
from fleetform._form.fleet import SHARES, FleetModel
from fleetform._form.hierarchy import Evidence, student_constants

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
        if not isinstance(model, FleetModel):
            bands = enumerate(model.grid.cut(frf))
            found = self._run(
                "", {f"{part}_{n}": getattr(each.values, part).copy() for n, each in bands for part in ("real", "imag")}
            )
            return model.verdict(found["neg_log_evidence"], int(found["component"]))
        case = model.prepare(frf)
        inputs = {
            f"{name}_{what}": getattr(each, what)[0]
            for name, each in zip(FACTORS, case.estimates, strict=True)
            for what in ("value", "variance")
        }
        found = self._run(
            frf.member if case.known else "", inputs | {"temperature_c": np.array([frf.temperature_c], dtype=float)}
        )
        evidences = []
        for name, share, estimate, prediction in zip(FACTORS, SHARES, case.estimates, case.predictions, strict=True):
            present, level = np.isfinite(estimate.variance[0]), prediction.level
            count, size = int(present.any(axis=1).sum()), int(present.any(axis=0).sum())
            _, per_unit = student_constants(count, size, level.dof)
            floor = found[f"{name}_threshold"] - per_unit * level.tail.for_size(count * size).critical(
                share * model.false_alarm_rate
            )
            excess = found[f"{name}_neg_log_evidence"] - floor
            evidences.append(
                Evidence(np.array([floor]), np.array([excess]), per_unit, count * size, np.array([found["component"]]))
            )
        return model.judge(case, evidences)
