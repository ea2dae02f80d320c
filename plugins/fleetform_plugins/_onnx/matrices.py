"""The linear algebra that the graphs of all `fleet` forms share.

A factor has G groups of d entries. A matrix has the shape (G, d, d), a column (G, d, 1), and the errors from K
components (G, d, K).
"""

from functools import reduce
from operator import add

import numpy as np

from fleetform._form.hierarchy import Level
from fleetform_plugins._onnx.builder import Graph, Tensor


def factor_inputs(graph: Graph, name: str, groups: int, size: int) -> tuple[Tensor, Tensor]:
    """A factor's value and the variance of its noise, as columns."""
    value, variance = (
        graph.input(f"{name}_{what}", (groups, size)).reshape(groups, size, 1) for what in ("value", "variance")
    )
    return value, variance


def scatter(level: Level, variance: Tensor) -> Tensor:
    """As `Level.scatter`."""
    diagonal = variance.apply("Mul", level.noise_gain[..., None] * np.eye(level.noise_gain.shape[1]))
    return diagonal.apply("Add", level.covariance)


def marginalised(scale: Tensor, present: Tensor, absent: Tensor, groups: int, size: int) -> Tensor:
    """With a row of the identity for each entry that is `absent`. That column is boolean; `present` has 0 or 1."""
    return scale * present * present.reshape(groups, 1, size) + absent.double() * np.eye(size)


def eliminate(matrix: Tensor, errors: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """eᵀ A⁻¹ e for each group and component, and Σ log |A|, by Gaussian elimination, since ONNX has no solver."""
    squares, logs = [], []
    for step in range(size):
        row, error = matrix.take(step, 1), errors.take(step, 1)
        pivot = row.take(step, 2)
        squares.append(error.squared() / pivot)
        logs.append(pivot.apply("Log"))
        if step < size - 1:
            column = matrix.take(step, 2) / pivot
            matrix, errors = matrix - column * row, errors - column * error
    return reduce(add, squares), reduce(add, logs).sum()
