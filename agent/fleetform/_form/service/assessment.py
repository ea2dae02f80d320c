"""Measurements beside what a form in service expected of them."""

from typing import NamedTuple

import numpy as np

from fleetform._form.evidence import Evidence, evidence
from fleetform._form.service.frost import stiffening_doubt
from fleetform._form.service.law import Conditions, Setting
from fleetform._form.service.prediction import Expectation
from fleetform._modes.factors import FREQUENCY
from fleetform._modes.features import Estimate


class Batch(NamedTuple):
    """n measurements of one member, as features. A mode table has only the first one or two factors."""

    member: str
    estimates: list[Estimate]
    conditions: Conditions


class Assessment(NamedTuple):
    """A batch, and what the form expected of each of its factors."""

    batch: Batch
    known: bool  # whether the member has a baseline
    setting: Setting
    expectations: list[Expectation]

    def errors(self, factor: int) -> np.ndarray:
        """From each component's mean: shape (n, K, G, d)."""
        errors = self.batch.estimates[factor].value[:, None] - self.expectations[factor].prediction.means
        return np.where(self.present(factor)[:, None], errors, 0.0)

    def present(self, factor: int) -> np.ndarray:
        """Which entries were measured: shape (n, G, d)."""
        return np.asarray(np.isfinite(self.batch.estimates[factor].variance))

    def scale(self, factor: int) -> np.ndarray:
        """The prediction's scale, widened in frost so that any rise of frequency is plausible: shape (n, G, d, d)."""
        prediction, frosty = self.expectations[factor].prediction, self.setting.frosty
        if factor != FREQUENCY or not frosty.any():
            return prediction.scale
        change = np.tensordot(self.errors(factor)[:, :, 0], prediction.weights, (1, 0))  # (n, M), over the components
        return np.asarray(prediction.scale + (stiffening_doubt(change) * frosty[:, None, None])[:, None])

    def evidence(self, factor: int) -> Evidence:
        prediction = self.expectations[factor].prediction
        errors, dof = self.errors(factor), prediction.level.dof
        return evidence(errors, self.scale(factor), self.present(factor), dof, prediction.weights)
