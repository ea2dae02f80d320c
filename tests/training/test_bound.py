import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from fleetform._form.paper import Curve, Hyperparameters, Trace
from fleetform_server._training.paper import em
from fleetform_server._training.paper.bound import Points, bound, collapse
from support.curves import BLADES, LINES, accelerance
from support.dense import dense_bound, dense_predictive, prior_mean


def problem(components, part="real", seed=0, count=150):
    rng = np.random.default_rng(seed)
    line, blade = rng.integers(LINES.size, size=count), rng.integers(2, size=count)
    curves = getattr(np.array([accelerance(LINES, BLADES[0]), accelerance(LINES, BLADES[3])]), part)
    points = Points(LINES, part, line, curves[blade, line] + rng.normal(0, 0.05, count), np.arange(count))
    shape = (components, 2)
    hyper = Hyperparameters(
        rng.uniform(50, 53, shape), rng.uniform(0.006, 0.012, shape), rng.uniform(-0.01, 0.02, shape),
        rng.uniform(0.05, 0.3, components), rng.uniform(0.2, 3, components), 0.08,
    )  # fmt: skip
    return points, rng.dirichlet(np.ones(components), count), hyper


def predictives(points, labels, hyper):
    return Curve(Trace(0, 0, points.part, 1.0, 0.0), hyper, *collapse(points, labels)[:2]).predictives(LINES)


@pytest.mark.parametrize("part", ["real", "imag"])
@pytest.mark.parametrize("seed", range(3))
def test_the_collapsed_bound_and_posterior_equal_the_dense_ones(part, seed):
    points, labels, hyper = problem(3, part, seed)
    dense = (LINES[points.line], points.value, part, labels, hyper)
    assert bound(points, collapse(points, labels), hyper)[0] == pytest.approx(dense_bound(*dense), rel=1e-8)
    curve = np.random.default_rng(1).normal(0, 0.3, LINES.size)
    for k, found in enumerate(predictives(points, labels, hyper)):
        mean, covariance = dense_predictive(*dense, k, LINES)
        np.testing.assert_allclose(found.mean, mean, atol=1e-7)
        np.testing.assert_allclose(found.variance, covariance.diagonal(), rtol=1e-7)
        assert found.neg_log_density(curve) == pytest.approx(
            -stats.multivariate_normal.logpdf(curve, mean, covariance), rel=1e-7
        )


def test_one_component_is_scikit_learns_gp():
    points, labels, hyper = problem(1)
    x = LINES[points.line]
    kernel = hyper.signal_sd[0] ** 2 * kernels.RBF(hyper.length_hz[0]) + kernels.WhiteKernel(hyper.noise_sd**2)
    model = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(
        x[:, None], points.value - prior_mean(x, "real", hyper, 0)
    )
    mean, sd = model.predict(LINES[:, None], return_std=True)
    (found,) = predictives(points, labels, hyper)
    assert bound(points, collapse(points, labels), hyper)[0] == pytest.approx(
        model.log_marginal_likelihood_value_, rel=1e-8
    )
    np.testing.assert_allclose(found.mean, mean + prior_mean(LINES, "real", hyper, 0), atol=1e-7)
    np.testing.assert_allclose(found.variance, sd**2, rtol=1e-7)


@pytest.mark.parametrize("part", ["real", "imag"])
def test_the_gradient_equals_finite_differences(part):
    points, labels, hyper = problem(2, part)
    statistics, origin = collapse(points, labels), em.flatten(hyper)

    def value(vector):
        return bound(points, statistics, em.unflatten(vector, (2, 2)))[0]

    numeric = [(value(origin + step) - value(origin - step)) / 2e-6 for step in 1e-6 * np.eye(origin.size)]
    np.testing.assert_allclose(
        em.flatten(bound(points, statistics, hyper)[1], logs=False), numeric, rtol=1e-5, atol=1e-4
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_never_falls_and_the_parameters_stay_in_bounds(seed):
    points, labels, hyper = problem(2, seed=seed, count=300)
    lowest, highest = (
        Hyperparameters(*(np.full((2, 2), each) for each in row[:3]), *(np.full(2, each) for each in row[3:5]), row[5])
        for row in ((49, 0.003, -0.05, 1e-3, 0.2, 0.01), (54, 0.05, 0.05, 1, 8, 1))
    )
    solution = em.solve([em.Problem(points, lowest, highest)], [hyper], labels)
    assert len(solution.bounds) > 2
    assert np.diff(solution.bounds).min() > -1e-6
    found = em.flatten(solution.hypers[0])
    assert (em.flatten(lowest) - 1e-9 <= found).all()
    assert (found <= em.flatten(highest) + 1e-9).all()
