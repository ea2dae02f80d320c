"""From a band's cross-spectra G to modal coordinates, each a power spectrum uᴴ G u, and to mode shapes.

Near a mode, G is its shape times itself, times a resonance. So the shapes span the largest eigenvectors of ΣG. Within
that span, close modes are told apart by how the balance between them changes across the band.
"""

import numpy as np

_SEGMENTS = 6  # of equal power: enough to follow a flank, a peak and a flank of each of two modes
_FLOOR_QUANTILE = 0.2
_LEAST_NOISE = 0.01  # of the whole, in any direction; a filter that trusted less would follow the estimate's errors


def channel_scales(values: np.ndarray) -> np.ndarray:
    """The level (S,) of each channel between the peaks. Divided by it, channels count alike whatever their units."""
    powers = np.sort(values.diagonal(axis1=1, axis2=2).real, axis=0)
    return np.asarray(np.sqrt(powers[int(_FLOOR_QUANTILE * len(powers))] + 1e-12 * powers[-1] + 1e-300))


def power_of(values: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """uᴴ G u for values (n, S, S) and each row u of `filters` (C, S): shape (C, n)."""
    weights = (filters.conj()[:, :, None] * filters[:, None]).reshape(len(filters), -1)
    power = (weights @ values.reshape(len(values), -1).T).real
    return np.asarray(np.maximum(power, 1e-12 * power.max(axis=1, keepdims=True) + 1e-300))


def principal_directions(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The powers (S,) and directions (S, S; one a row) of the summed cross-spectra, largest first."""
    powers, directions = np.linalg.eigh(values.sum(axis=0))
    return np.maximum(powers[::-1], 1e-12 * powers[-1] + 1e-300), directions.T[::-1]


def _clearest_directions(values: np.ndarray, count: int) -> np.ndarray:
    """Rows u (count, S) that pass most of the peaks for what they pass between them, each with a total power of 1.

    So the flanks of modes outside the band are stopped, as well as the channels' own noise allows.
    """
    between = (values / np.trace(values, axis1=1, axis2=2).real.clip(min=1e-300)[:, None, None]).mean(axis=0)
    inverse_root = np.linalg.inv(np.linalg.cholesky(between + _LEAST_NOISE * np.eye(len(between))))
    powers, directions = principal_directions((inverse_root @ values.sum(axis=0) @ inverse_root.conj().T)[None])
    return np.asarray(directions[:count] @ inverse_root.conj() / np.sqrt(powers[:count, None]))


def modal_filters(values: np.ndarray, count: int) -> np.ndarray:
    """Rows u (count, S), each of which passes one mode and stops the others."""
    whiten = _clearest_directions(values, count)
    if count == 1:
        return np.asarray(whiten)
    white = whiten.conj() @ values @ whiten.T
    total = np.trace(white, axis1=1, axis2=2).real.cumsum()
    edges = np.searchsorted(total, total[-1] * np.arange(_SEGMENTS) / _SEGMENTS)
    segments = np.add.reduceat(white, edges)
    segments = segments / np.trace(segments, axis1=1, axis2=2).real[:, None, None] - np.eye(count) / count
    # In modal coordinates every segment is diagonal. So is the mix of them that differs most from the identity.
    flat = segments.reshape(_SEGMENTS, -1)
    mix = np.linalg.eigh((flat @ flat.conj().T).real)[1][:, -1]
    return np.asarray(np.linalg.eigh(np.tensordot(mix, segments, 1))[1].T @ whiten)


def shape_of(
    values: np.ndarray, passing: np.ndarray, weights: np.ndarray, looks: float
) -> tuple[np.ndarray, np.ndarray]:
    """How each channel follows the coordinate of the filter `passing`, and the variance of each part: both (S,).

    It is a regression over the lines, with `weights` (n,) that favour those that the mode rules.
    """
    cross = values @ passing  # (n, S)
    power = (cross @ passing.conj()).real
    shape = weights @ cross / (weights @ power)
    own = values.diagonal(axis1=1, axis2=2).real
    left = np.maximum(own - 2 * (cross * shape.conj()).real + np.outer(power, np.abs(shape) ** 2), 0)
    return shape, (weights**2 * power) @ left / (2 * looks * (weights @ power) ** 2)


def mixing_variance(mine: np.ndarray, hers: np.ndarray, looks: float) -> float:
    """Of each part of the share of another mode's shape that is taken for this one's, from their fitted spectra.

    It is the Cramér-Rao bound of blind separation, and grows without limit as the two spectra become alike.
    """
    louder, quieter = (mine / hers).sum(), (hers / mine).sum()
    return float(quieter / (2 * looks * max(louder * quieter - mine.size**2, 1e-9)))
