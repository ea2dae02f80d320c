"""Variational EM on the marginalised bound."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from fleetform._form.paper import Hyperparameters
from fleetform_server._training.paper.bound import Points, bound, collapse, expected_log_likelihoods

# Neither step is run to its end in one round, since the other then moves its goal.
_ROUNDS = 40
_LABEL_UPDATES = 4
_OPTIMISER_STEPS = 25
_SETTLED_LABELS = 1e-3  # no responsibility changes by more
_SETTLED_BOUND, _SETTLED_PER_POINT = 0.02, 2e-5  # in nats: a round that gains less than their sum is the last


class Problem(NamedTuple):
    """One curve to fit, with the lowest and highest allowed hyperparameters."""

    points: Points
    lowest: Hyperparameters
    highest: Hyperparameters


class Solution(NamedTuple):
    hypers: list[Hyperparameters]
    responsibilities: np.ndarray  # (units, K)
    bounds: list[float]  # after each round


def flatten(hyper: Hyperparameters, logs: bool = True) -> np.ndarray:
    """One vector: the residues, and the logarithms of the rest (without `logs`, a gradient in that order)."""
    rest = np.r_[hyper.natural_hz.ravel(), hyper.damping.ravel(), hyper.signal_sd, hyper.length_hz, hyper.noise_sd]
    return np.concatenate([hyper.residue.ravel(), np.log(rest) if logs else rest])


def unflatten(vector: np.ndarray, shape: tuple[int, ...]) -> Hyperparameters:
    size = shape[0] * shape[1]
    rest = np.exp(vector[size:])
    natural_hz, damping = rest[: 2 * size].reshape(2, *shape)
    signal_sd, length_hz = rest[2 * size : -1].reshape(2, -1)
    return Hyperparameters(natural_hz, damping, vector[:size].reshape(shape), signal_sd, length_hz, float(rest[-1]))


def maximise(problem: Problem, responsibilities: np.ndarray, start: Hyperparameters) -> tuple[Hyperparameters, float]:
    """The M-step: bounded quasi-Newton steps on the hyperparameters, with the labels held."""
    statistics, shape = collapse(problem.points, responsibilities), start.natural_hz.shape
    lowest, highest = flatten(problem.lowest), flatten(problem.highest)
    origin = np.clip(flatten(start), lowest, highest)
    unit = flatten(_step_sizes(start, problem.points.value.size), logs=False)

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = bound(problem.points, statistics, unflatten(origin + unit * position, shape))
        return -value, -unit * flatten(gradient, logs=False)

    limits = optimize.Bounds((lowest - origin) / unit, (highest - origin) / unit)
    options = {"maxiter": _OPTIMISER_STEPS, "ftol": 1e-8}
    result = optimize.minimize(
        objective, np.zeros_like(origin), jac=True, method="L-BFGS-B", bounds=limits, options=options
    )
    return unflatten(origin + unit * result.x, shape), -float(result.fun)


def _step_sizes(start: Hyperparameters, points: int) -> Hyperparameters:
    """Steps that each change the bound about equally, which the optimiser needs. All but the residues' are in logs."""
    for_each_component = np.ones(len(start.damping))
    return Hyperparameters(
        natural_hz=start.damping / 20,  # a twentieth of the peak's half-width
        damping=np.full(start.damping.shape, 1 / 20),
        residue=start.damping / 10,  # a twentieth of that of a peak of height 1, which is 2ζ
        signal_sd=for_each_component / 2,  # the data says little about the GP's scales
        length_hz=for_each_component / 2,
        noise_sd=1 / np.sqrt(points),  # about its standard error
    )


def assign(problems: list[Problem], hypers: list[Hyperparameters], responsibilities: np.ndarray) -> np.ndarray:
    """The E-step: alternate the posteriors of the functions and of the labels. All components weigh the same."""
    for _ in range(_LABEL_UPDATES):
        fits = [
            expected_log_likelihoods(each.points, collapse(each.points, responsibilities), hyper, len(responsibilities))
            for each, hyper in zip(problems, hypers, strict=True)
        ]
        previous, responsibilities = responsibilities, special.softmax(np.sum(fits, axis=0), axis=1)
        if np.abs(responsibilities - previous).max() < _SETTLED_LABELS:
            break
    return responsibilities


def prior_labels(points: Points, hyper: Hyperparameters) -> np.ndarray:
    """Responsibilities from the mean functions alone, to start from."""
    errors = (points.value - hyper.prior_means(points.frequency_hz, points.part)[:, points.line]) ** 2
    fits = np.array([np.bincount(points.unit, error) for error in errors]).T / (-2 * hyper.noise_sd**2)
    return np.asarray(special.softmax(fits, axis=1))


def solve(
    problems: list[Problem],
    hypers: list[Hyperparameters],
    responsibilities: np.ndarray,
    labelled: bool = False,
    rounds: int = _ROUNDS,
) -> Solution:
    """Fit curves that share their labels, until the bound stops rising. `labelled` holds the labels as given."""
    bounds: list[float] = []
    least_gain = _SETTLED_BOUND + _SETTLED_PER_POINT * sum(each.points.value.size for each in problems)
    for _ in range(rounds):
        if bounds and not labelled:
            responsibilities = assign(problems, hypers, responsibilities)
        steps = [maximise(problem, responsibilities, hyper) for problem, hyper in zip(problems, hypers, strict=True)]
        hypers = [hyper for hyper, _ in steps]
        divergence = special.xlogy(responsibilities, responsibilities * responsibilities.shape[1]).sum()
        bounds.append(sum(value for _, value in steps) - float(divergence))
        if len(bounds) > 1 and bounds[-1] - bounds[-2] < least_gain:
            break
    return Solution(hypers, responsibilities, bounds)
