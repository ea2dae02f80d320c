import numpy as np
import pytest
from scipy import signal

from fleetform._errors import InputError
from fleetform._signals.cross_spectra import SpectrumEstimator

RATE_HZ, BLOCK = 50.0, 256


@pytest.fixture
def samples(rng):
    return signal.lfilter([1, 0.5], [1, -0.6], rng.normal(size=(4000, 2)) @ [[1, 0.4], [0, 1]] + 3, axis=0)


def estimate(chunks, **settings):
    estimator = SpectrumEstimator(["a", "b"], RATE_HZ, block=BLOCK, **settings)
    for chunk in chunks:
        estimator.feed(chunk)
    return estimator.result()


def test_it_agrees_with_scipy(samples):
    samples[:, 1] = np.roll(samples[:, 1], 2)
    found = estimate([samples])
    for i, j in np.ndindex(2, 2):
        hz, expected = signal.csd(samples[:, j], samples[:, i], RATE_HZ, nperseg=BLOCK, noverlap=BLOCK * 3 // 4)
        np.testing.assert_allclose(found.values[1:-1, i, j], expected[1:-1], rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(found.frequency_hz, hz)


def test_chunking_changes_nothing(samples, rng):
    chunks = np.split(samples, np.sort(rng.integers(0, len(samples), 200)))
    np.testing.assert_array_equal(estimate(chunks).values, estimate([samples]).values)


def test_it_keeps_only_the_lines_asked_for(samples):
    np.testing.assert_array_equal(estimate([samples], lines=range(10, 40)).values, estimate([samples]).values[10:40])


def test_averages_and_looks_give_the_scatter_of_a_line_and_of_many(rng):
    spectra = [estimate([rng.normal(size=(5 * BLOCK, 2))]) for _ in range(200)]
    powers = np.concatenate([each.powers[10:110].T for each in spectra]) * RATE_HZ / 2
    assert powers.var() * spectra[0].averages == pytest.approx(1, rel=0.1)
    assert powers.mean(axis=1).var() * 100 * spectra[0].looks == pytest.approx(1, rel=0.2)


def test_blocks_with_nan_are_left_out(samples):
    samples[1000, 0] = np.nan
    assert np.isfinite(estimate([samples]).values).all()
    with pytest.raises(InputError, match="record longer"):
        estimate([samples[900:1200]])
