import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fleetform import FrfEstimator, InputError
from fleetform._signals.noise import coherence_variance
from fleetform._signals.windows import WINDOWS

NAMES = ("force", "a", "b")
FILTER = signal.iirpeak(0.3, 8)


def recording(count, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    force = rng.standard_normal(count)
    responses = np.column_stack([signal.lfilter(*FILTER, force), -2 * np.roll(force, 1) + 9.81])
    return np.column_stack([force, responses + noise * rng.standard_normal((count, 2))])


def estimate(samples, rate_hz=800, **settings):
    estimator = FrfEstimator(NAMES, rate_hz, averages=None, **settings)
    estimator.feed(samples)
    return estimator.result()


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize(("block", "overlap"), [(256, 0), (256, 0.5), (301, 0.75)])
def test_h1_h2_and_coherence_equal_scipy(window, block, overlap):
    samples = recording(5000)
    welch = {
        "fs": 812.5,
        "window": window.replace("rectangular", "boxcar"),
        "nperseg": block,
        "noverlap": int(overlap * block),
    }
    lines, cross = signal.csd(samples[:, 0], samples.T[1:], **welch)
    power = signal.welch(samples.T, **welch)[1][:, 1:]
    settings = {"rate_hz": 812.5, "block": block, "overlap": overlap, "window": window}
    h1, h2 = estimate(samples, **settings), estimate(samples, estimator="h2", **settings)
    np.testing.assert_allclose(h1.frequency_hz, lines)
    np.testing.assert_allclose(h1.values[:, 1:], cross[:, 1:] / power[0], rtol=1e-9)
    np.testing.assert_allclose(h2.values[:, 1:], power[1:] / cross[:, 1:].conj(), rtol=1e-9)
    np.testing.assert_allclose(h1.coherence[:, 1:], np.abs(cross[:, 1:]) ** 2 / power[0] / power[1:], rtol=1e-9)


def test_h1_has_the_magnitude_and_phase_of_an_analytic_system():
    frf = estimate(recording(200_000, noise=0), block=2048)
    np.testing.assert_allclose(frf.values[0], signal.freqz(*FILTER, frf.frequency_hz, fs=800)[1], atol=0.01)
    np.testing.assert_allclose(frf.values[1], -2 * np.exp(-2j * np.pi * frf.frequency_hz / 800), atol=0.01)


def test_the_defaults_are_the_papers():
    estimator = FrfEstimator(NAMES)
    assert estimator.feed(recording(20 * 16384 - 1)) == []
    (frf,) = estimator.feed(np.zeros((1, 3)))
    assert (frf.averages, frf.window, frf.frequency_hz[1], frf.frequency_hz[-1]) == (20, "hann", 800 / 16384, 400)


@given(
    st.lists(st.integers(0, 3000), max_size=30),
    st.sampled_from([0, 0.3, 0.9]),
    st.sampled_from(["linear", "exponential"]),
)
def test_the_result_does_not_depend_on_the_chunking(cuts, overlap, averaging):
    samples = recording(3000)
    whole, chunked = (
        FrfEstimator(NAMES, block=128, averages=5, overlap=overlap, averaging=averaging) for _ in range(2)
    )
    expected = whole.feed(samples)
    found = [frf for chunk in np.split(samples, sorted(cuts)) for frf in chunked.feed(chunk)]
    assert len(found) == len(expected) > 3
    for one, other in zip(found, expected, strict=True):
        assert np.array_equal(one.values, other.values)
        assert np.array_equal(one.coherence, other.coherence)


def test_exponential_averaging_weighs_blocks_geometrically():
    samples = recording(64 * 12)
    frf = FrfEstimator(NAMES, block=64, averages=4, averaging="exponential").feed(samples)[-1]
    spectra = np.fft.rfft(samples.T.reshape(3, 12, 64) * signal.get_window("hann", 64))[..., 2:]
    weights = 0.75 ** np.arange(11, -1, -1)
    np.testing.assert_allclose(
        frf.values[0, 2:], weights @ (spectra[0].conj() * spectra[1]) / (weights @ np.abs(spectra[0]) ** 2)
    )
    assert frf.averages == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


@pytest.mark.parametrize(("overlap", "effective"), [(0, 20), (0.5, 19.0), (0.75, 10.7)])
def test_overlapping_blocks_count_for_less(overlap, effective):
    frf = FrfEstimator(NAMES, block=256, overlap=overlap).feed(recording(5120))[0]
    assert frf.averages == pytest.approx(effective, abs=0.06)


def test_coherence_predicts_the_scatter_of_h1():
    frfs = FrfEstimator(NAMES, block=128).feed(recording(128 * 20 * 300, noise=1))
    predicted = np.mean([coherence_variance(frf.values, frf.coherence, frf.averages)[1, 3:-3] for frf in frfs])
    assert np.var([frf.values[1, 3:-3].real for frf in frfs], axis=0).mean() == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_sample_costs_only_its_block(bad):
    samples = recording(640)
    expected = estimate(np.delete(samples, range(128, 256), axis=0), block=128)
    samples[200, 1] = bad
    assert np.array_equal(estimate(samples, block=128).values, expected.values)


def test_no_block_spans_a_gap():
    samples = recording(640)
    estimator = FrfEstimator(NAMES, block=128, averages=None)
    estimator.feed(samples[:200])
    estimator.gap()
    estimator.feed(samples[256:])
    assert np.array_equal(
        estimator.result().values, estimate(np.delete(samples, range(128, 256), axis=0), block=128).values
    )


def test_memory_is_constant():
    estimator, chunk = FrfEstimator(NAMES, block=256, averages=None), recording(1000)
    tracemalloc.start()
    for _ in range(300):
        estimator.feed(chunk)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4 * chunk.nbytes


@pytest.mark.parametrize("setting", [{"block": 3}, {"overlap": 1.0}, {"averages": 0}, {"window": "kaiser"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        FrfEstimator(NAMES, **setting)
