"""The paper's equations as printed (with its two misprints mended), on all N points, for comparison."""

import numpy as np
from scipy import linalg

from support.curves import accelerance


def kernel(x, other, hyper, k):
    return hyper.signal_sd[k] ** 2 * np.exp(-0.5 * ((x[:, None] - other) / hyper.length_hz[k]) ** 2)


def prior_mean(x, part, hyper, k):
    return getattr(accelerance(x, *zip(hyper.natural_hz[k], hyper.damping[k], hyper.residue[k], strict=True)), part)


def dense_bound(x, y, part, responsibilities, hyper):
    total = -0.5 * responsibilities.sum() * np.log(2 * np.pi * hyper.noise_sd**2)
    for k, root_b in enumerate(np.sqrt(responsibilities.T) / hyper.noise_sd):
        factor = linalg.cholesky(np.eye(x.size) + root_b[:, None] * kernel(x, x, hyper, k) * root_b, lower=True)
        whitened = linalg.solve_triangular(factor, root_b * (y - prior_mean(x, part, hyper, k)), lower=True)
        total -= whitened @ whitened / 2 + np.log(factor.diagonal()).sum()
    return total


def dense_predictive(x, y, part, responsibilities, hyper, k, new):
    cross = kernel(new, x, hyper, k)
    gain = cross @ np.linalg.inv(kernel(x, x, hyper, k) + np.diag(hyper.noise_sd**2 / responsibilities[:, k]))
    mean = prior_mean(new, part, hyper, k) + gain @ (y - prior_mean(x, part, hyper, k))
    return mean, kernel(new, new, hyper, k) - gain @ cross.T + hyper.noise_sd**2 * np.eye(new.size)
