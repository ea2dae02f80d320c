"""One factor's fit to the whole history, and its residuals under fits that did not see them."""

from typing import NamedTuple

import numpy as np

from fleetform._form.service.law import Law, Setting
from fleetform._form.service.prediction import OwnFactor
from fleetform_server._training.service.layout import FOLDS, Layout
from fleetform_server._training.service.regression import MemberFit, fit_member, pool, robust_weights
from fleetform_server._training.service.terms import prior_sds

_LEAST_COMPLETE = 8  # rows with every condition are enough for a baseline, and the member's others are left out
_NO_COUNT = 1e-8  # of measurements, for a mode that a member has never shown: its level is then quite unknown
_MAKESHIFT = 1e-4  # the weight in the law of a row that lacks a condition


class Design(NamedTuple):
    """What all factors share: the law's basis at each of n rows, and how much each row counts."""

    law: Law
    layout: Layout
    setting: Setting
    complete: np.ndarray  # (n,): the row has every condition
    weight: np.ndarray  # (n,): in its member's baseline
    pivots: np.ndarray  # (members, P): each one's mean φ


def design_of(law: Law, layout: Layout, setting: Setting) -> Design:
    """Rows that lack a condition serve only a member that has hardly any others."""
    complete, weight = np.asarray(~setting.missing[:, list(law.curves)].any(axis=1)), layout.weight.copy()
    for rows in layout.members:
        if complete[rows].sum() >= min(_LEAST_COMPLETE, complete[rows].size / 2):
            weight[rows] *= complete[rows]
    pivots = np.array([np.average(setting.phi[rows], axis=0, weights=weight[rows]) for rows in layout.members])
    return Design(law, layout, setting, complete, weight, pivots)


class FactorFit(NamedTuple):
    """For n rows, a law of P columns, and the E = G × d entries of the factor."""

    coefficients: np.ndarray  # (P, E): β
    error: np.ndarray  # (P, P): the covariance of β's error, in units of the scatter
    members: list[MemberFit]
    held_out: np.ndarray  # (n, E): each row's residual from its era's level, under a fit without its fold
    inflation: np.ndarray  # (n,): that residual's variance in units of the scatter: 1 + 1 / count + the law's leverage
    drift: np.ndarray  # (n, E): the era's level less the member's


def fit_factor(design: Design, values: np.ndarray, least_sd: float) -> FactorFit:
    """To `values` (n, E): once without each fold, for honest residuals, and then to them all."""
    law, layout, phi = design.law, design.layout, design.setting.phi
    eras, priors = layout.era_starts, prior_sds(law)
    in_law = layout.weight * layout.member_share * np.where(design.complete, 1, _MAKESHIFT)
    trust, sd = robust_weights(phi, values, in_law, eras, priors, least_sd)

    def fit(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[MemberFit]]:
        coefficients, error, _ = pool(phi, values, in_law * trust * seen, eras, priors)
        weight = design.weight * trust * seen
        members = [
            fit_member(law, coefficients, phi[rows] - pivot, values[rows], weight[rows], layout.era[rows], sd)
            for rows, pivot in zip(layout.members, design.pivots, strict=True)
        ]
        return coefficients, error, members

    sizes = [rows.stop - rows.start for rows in layout.members]
    distance = phi - np.repeat(design.pivots, sizes, axis=0)
    held_out, inflation = np.full(values.shape, np.nan), np.ones(len(values))
    for unseen in (layout.fold == fold for fold in range(FOLDS)):
        _, error, members = fit(~unseen)
        held_out[unseen] = np.vstack([each.residual for each in members])[unseen]
        counts = np.repeat([max(each.independent.mean(), 1.0) for each in members], sizes)
        inflation[unseen] += 1 / counts[unseen] + np.vecdot(distance[unseen] @ error, distance[unseen])
    coefficients, error, members = fit(np.ones(len(values), dtype=bool))
    held_out[design.weight == 0] = np.nan
    return FactorFit(coefficients, error, members, held_out, inflation, np.vstack([each.drift for each in members]))


def own_factor(own: MemberFit, shape: tuple[int, ...]) -> OwnFactor:
    """A member's fit as its baseline keeps it: in the factor's `shape` (G, d), and in single precision."""
    count = np.where(own.independent > 0, np.maximum(own.independent, 1.0), _NO_COUNT)
    arrays = (own.level, count, own.gains, own.gain_sds)
    return OwnFactor(*(each.reshape(*each.shape[:-1], *shape).astype(np.float32) for each in arrays))
