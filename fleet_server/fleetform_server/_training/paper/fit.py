"""Fitting the curves of a paper form: restarts on the real parts, and the imaginary parts started from them."""

from typing import Any, NamedTuple

import numpy as np

from fleetform._errors import WorkError
from fleetform._form.paper import Curve, Hyperparameters, Part, Trace
from fleetform_server._training.paper import em, starts
from fleetform_server._training.paper.bound import Points, collapse
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.workers import spread

_RESTARTS = {"points": 10, "whole": 4}  # labels for single points have many more local optima than for whole FRFs
_LARGE = 16  # curves times restarts, which repay the start of worker processes


class Task(NamedTuple):
    """One channel in one band. Point i is line `line[i]` of training curve `row[i]`."""

    band: int
    channel: int
    guess: starts.Guess
    row: np.ndarray
    line: np.ndarray

    def trace(self, part: Part) -> Trace:
        return Trace(self.band, self.channel, part, self.guess.scale, self.guess.phase)


class Fitter:
    """Fits tasks that share their labels. `labels` (rows, K) holds the known ones, or is None for the OMGP."""

    def __init__(
        self, tasks: list[Task], bands: list[np.ndarray], components: int, labels: np.ndarray | None, settings: Settings
    ) -> None:
        self._tasks, self._components, self._labels, self._settings = tasks, components, labels, settings
        self._by_point = settings.points is not None
        self._traces = [task.trace(part) for part in ("real", "imag") for task in tasks]
        self._problems = [
            self._problem(task, trace, bands) for task, trace in zip(tasks * 2, self._traces, strict=True)
        ]
        self._rows = tasks[0].row if self._by_point else np.arange(len(bands[0]))  # the row of each unit
        # The paper labels the points of each part on their own; whole FRFs have one label for all curves.
        self._groups = [[0], [1]] if self._by_point else [list(range(len(self._problems)))]
        self._solutions: list[em.Solution] = []

    def _problem(self, task: Task, trace: Trace, bands: list[np.ndarray]) -> em.Problem:
        unit = np.arange(task.row.size) if self._by_point else task.row
        points = Points(task.guess.lines, trace.part, task.line, trace.of(bands)[task.row, task.line], unit)
        return em.Problem(points, *starts.limits(task.guess, self._components, self._settings))

    def fit(self, rng: np.random.Generator, progress: Progress) -> list[Curve]:
        real, imag = self._problems[: len(self._tasks)], self._problems[len(self._tasks) :]
        labelled = self._labels is not None
        restarts = self._settings.restarts or (1 if labelled else _RESTARTS["points" if self._by_point else "whole"])
        firsts = [self._start(stream if number else None) for number, stream in enumerate(rng.spawn(restarts))]
        tasks = [(real, hypers, self._first_labels(real[0], hypers[0]), labelled) for hypers in firsts]
        solutions = []
        for number, solution in enumerate(
            spread(_try_to_solve, tasks, self._settings, large=restarts * len(real) >= _LARGE), 1
        ):
            solutions += [solution] if solution else []
            progress("restarts", number, restarts + 1)
        if not solutions:
            raise WorkError(
                "the Cholesky factorisation failed from every start; raise the lower bound of noise_sd with --bound"
            )
        best = max(solutions, key=lambda solution: solution.bounds[-1])
        if self._by_point:
            self._solutions = [best, em.solve(imag, best.hypers, best.responsibilities, labelled)]
        else:
            self._solutions = [em.solve(real + imag, best.hypers * 2, best.responsibilities, labelled)]
        progress("restarts", restarts + 1, restarts + 1)
        return self._curves([self._problems[n] for group in self._groups for n in group], self._solutions)

    def refit(self, rows: np.ndarray) -> list[Curve]:
        """The curves as they would be with only these rows (a mask), from one more M-step."""
        problems, solutions = [], []
        for group, solution in zip(self._groups, self._solutions, strict=True):
            kept = [_subset(self._problems[n], rows[self._rows]) for n in group]
            problems += kept
            solutions.append(em.solve(kept, solution.hypers, solution.responsibilities, rounds=1))
        return self._curves(problems, solutions)

    def _start(self, rng: np.random.Generator | None) -> list[Hyperparameters]:
        first = self._tasks[0].guess
        if self._labels is not None:
            labels = self._labels[: len(first.natural_hz)]
        elif rng is None:
            labels = starts.quantile_labels(first, self._components)
        else:
            labels = starts.random_labels(first, self._components, rng)
        return [starts.start(task.guess, labels, self._settings, rng) for task in self._tasks]

    def _first_labels(self, problem: em.Problem, hyper: Hyperparameters) -> np.ndarray:
        return em.prior_labels(problem.points, hyper) if self._labels is None else self._labels[self._rows]

    def _curves(self, problems: list[em.Problem], solutions: list[em.Solution]) -> list[Curve]:
        fits = [(hyper, solution.responsibilities) for solution in solutions for hyper in solution.hypers]
        return [
            Curve(trace, hyper, *collapse(problem.points, labels)[:2])
            for trace, problem, (hyper, labels) in zip(self._traces, problems, fits, strict=True)
        ]


def _try_to_solve(*arguments: Any) -> em.Solution | None:
    try:
        return em.solve(*arguments)
    except np.linalg.LinAlgError:
        return None


def _subset(problem: em.Problem, units: np.ndarray) -> em.Problem:
    points, keep = problem.points, units[problem.points.unit]
    return problem._replace(
        points=points._replace(line=points.line[keep], value=points.value[keep], unit=points.unit[keep])
    )
