import numpy as np
import pytest
from scipy import special, stats

from fleetform._form.climate import Climate, weather
from fleetform._form.evidence import evidence_of
from fleetform._form.hierarchy import Factor, Level, Prediction, anchor, predict
from fleetform._form.tails import Tail
from fleetform._modes.features import Estimate
from fleetform_server._training.fleet.levels import summarise


def covariance(rng, *shape):
    root = rng.normal(size=(*shape, shape[-1] + 2))
    return root @ root.mT


def level(matrix, dof=7.0):
    return Level(matrix, np.ones(matrix.shape[:-1]), dof, Tail.chi_square(2))


@pytest.mark.parametrize(("size", "missing"), [(1, False), (3, False), (3, True)])
def test_the_evidence_is_a_mixture_of_scipys_student_t(rng, size, missing):
    means, scale, value = rng.normal(size=(1, 2, 4, size)), covariance(rng, 1, 4, size), rng.normal(size=(1, 4, size))
    variance, kept = np.zeros_like(value), slice(1 if missing else 0, None)
    variance[..., 0] = np.inf if missing else 0
    found = evidence_of(Estimate(value, variance), Prediction(means, np.array([0.3, 0.7]), scale, level(scale[0])))
    densities = [
        sum(stats.multivariate_t.logpdf(value[0, g, kept], mean[g, kept], scale[0, g, kept, kept], 7) for g in range(4))
        for mean in means[0]
    ]
    assert found.floor + found.excess == pytest.approx(-special.logsumexp(densities, b=[0.3, 0.7]))


def test_a_members_prediction_equals_conditioning_the_joint_gaussian(rng):
    within, slopes, law, noise = covariance(rng, 1, 2), covariance(rng, 1, 2), rng.normal(size=(2, 1, 2)), 0.3
    climate = Climate(-20, 50, 10, np.zeros(2), np.eye(2), np.zeros((2, 2)))
    temperatures, values = rng.uniform(0, 30, 7), rng.normal(size=(6, 1, 2))
    own, _ = summarise(
        Estimate(values, np.full_like(values, noise)), law, weather(climate, temperatures[:6]), np.array([0])
    )
    factor = Factor(np.zeros((1, 1, 2)), np.ones(1), law, slopes, level(within), level(within))
    held = anchor(factor, climate, own)
    found = predict(factor, climate, held, weather(climate, temperatures[6:]), np.full((1, 1, 2), noise))

    t = (temperatures - 10) / 20
    joint = (
        np.kron(np.ones((7, 7)), 1e8 * np.eye(2))
        + np.kron(np.outer(t, t), slopes[0])
        + np.kron(np.eye(7), within[0] + noise * np.eye(2))
    )
    trend = (np.column_stack([t, t**2]) @ law[:, 0]).ravel()
    gain = np.linalg.solve(joint[:12, :12], joint[:12, 12:]).T
    np.testing.assert_allclose(found.means.ravel(), trend[12:] + gain @ (values.ravel() - trend[:12]), rtol=1e-4)
    np.testing.assert_allclose(found.scale[0, 0], joint[12:, 12:] - gain @ joint[:12, 12:], rtol=1e-4)


@pytest.mark.parametrize("size", [1, 4, 100])
@pytest.mark.parametrize("chance", [0.01, 0.001])
def test_the_tail_is_close_to_chi_square(size, chance):
    tail = Tail.chi_square(size)
    assert stats.chi2.sf(size * tail.critical(chance), size) == pytest.approx(chance, rel=0.2)
    assert tail.surprise(tail.critical(chance)) == pytest.approx(-np.log(chance))
