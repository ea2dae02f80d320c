"""The work of the training command."""

import re
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.linalg import lapack

from fleetform import Frf
from fleetform._form.paper import Hyperparameters
from fleetform._modes.modal import mode_curves, mode_slopes
from fleetform_server import train
from fleetform_server._training.paper import em
from speed.timing import best_times
from support import fleet
from support.curves import BLADES, accelerance
from support.dense import kernel


def dense_parts(points, responsibilities, hyper):
    """For each component: K, (K + B⁻¹)⁻¹, the error from the mean function, and half of log |I + B^½ K B^½|."""
    x = points.frequency_hz[points.line]
    for k, mean in enumerate(hyper.prior_means(x, points.part)):
        root, covariance = np.sqrt(np.maximum(responsibilities[:, k], 1e-12)) / hyper.noise_sd, kernel(x, x, hyper, k)
        covariance[covariance < 1e-40] = 0  # subnormal numbers would slow the baseline unfairly
        factor, _ = lapack.dpotrf(np.eye(x.size) + root[:, None] * covariance * root, lower=True)
        inverse, _ = lapack.dpotri(factor, lower=True)
        inverse += np.tril(inverse, -1).T
        yield covariance, root[:, None] * inverse * root, points.value - mean, np.log(factor.diagonal()).sum()


def dense_bound(points, responsibilities, hyper):
    x = points.frequency_hz[points.line]
    value, by_noise, rows = -x.size / 2 * np.log(2 * np.pi * hyper.noise_sd**2), -x.size, []
    for length, (covariance, inverse, error, half_log_det) in zip(
        hyper.length_hz, dense_parts(points, responsibilities, hyper), strict=True
    ):
        alpha = inverse @ error
        weighted = (np.outer(alpha, alpha) - inverse) * covariance
        value -= error @ alpha / 2 + half_log_det
        by_noise += error @ alpha - weighted.sum()
        rows.append((alpha, weighted.sum(), np.vdot(weighted, ((x[:, None] - x) / length) ** 2) / 2))
    alphas, by_signal, by_length = map(np.array, zip(*rows, strict=True))
    curves = mode_curves(x, hyper.natural_hz, hyper.damping)
    slopes = [
        (getattr(each, points.part) * alphas[:, None]).sum(axis=2)
        for each in (*mode_slopes(x, hyper.natural_hz, hyper.damping, curves), curves)
    ]
    return value, Hyperparameters(
        hyper.residue * slopes[0], hyper.residue * slopes[1], slopes[2], by_signal, by_length, by_noise
    )


def dense_likelihoods(points, responsibilities, hyper, _units):
    squares = [
        (error - covariance @ (inverse @ error)) ** 2
        + covariance.diagonal()
        - ((covariance @ inverse) * covariance).sum(axis=1)
        for covariance, inverse, error, _ in dense_parts(points, responsibilities, hyper)
    ]
    return np.transpose(squares) / (-2 * hyper.noise_sd**2)


def omgp():
    lines = np.arange(984, 1147) * 800 / 16384
    with mock.patch.object(em, "solve", wraps=em.solve) as spy:
        frfs = [Frf(lines, accelerance(lines, blade)) for blade in BLADES]
        train(frfs, method="omgp", bands=[(48, 56)], replicate=20, noise=0.05, points=600, restarts=1, jobs=1)
    start = spy.call_args_list[0].args
    ours, (ours_s,) = em.solve(*start), best_times(lambda: em.solve(*start), rounds=5)
    with mock.patch.multiple(
        em, collapse=lambda _, labels: labels, bound=dense_bound, expected_log_likelihoods=dense_likelihoods
    ):
        started = time.perf_counter()
        dense = em.solve(*start)
        dense_s = time.perf_counter() - started
    same = abs(ours.bounds[-1] - dense.bounds[-1]) < 0.1
    yield (
        f"{ours_s:.2f} s against {dense_s:.1f} s: {dense_s / ours_s:.0f}× (40); bounds {ours.bounds[-1]:.2f} "
        f"and {dense.bounds[-1]:.2f}",
        same and dense_s >= 40 * ours_s,
    )


class LazyFleet(Sequence):
    """Made as they are read, as the server reads its store."""

    def __init__(self, members):
        self.blades = fleet.build(members, np.random.default_rng(0))

    def __len__(self):
        return 40 * len(self.blades)

    def __getitem__(self, number):
        return self.blades[number // 40].measure(np.random.default_rng(number))


def train_on(members):
    import sklearn.mixture  # noqa: F401 - so that neither run's time includes an import

    started = time.process_time()
    train(LazyFleet(members), bands=fleet.BANDS[:1], jobs=1)
    # Not ru_maxrss, which starts at the parent's size.
    peak_kib = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return time.process_time() - started, int(peak_kib) / 1024


def scale():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (small_s, _), (large_s, peak_mib) = pool.map(train_on, (100, 1000))
    yield (
        f"{small_s:.1f} s to {large_s:.0f} s: {large_s / small_s:.1f}× (at most 12), at {peak_mib:.0f} MiB "
        "(under 1024)",
        large_s <= 12 * small_s and peak_mib < 1024,
    )
