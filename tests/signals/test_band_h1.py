import numpy as np
import pytest
from scipy import signal

from fleetform import FrfEstimator
from fleetform._signals import windows
from fleetform._signals.h1 import BandFrfEstimator
from fleetform._signals.lines import numbers_of, ranges_hz, runs_around


@pytest.mark.parametrize("window", windows.WINDOWS)
@pytest.mark.parametrize(("block", "channels"), [(256, 3), (255, 19)])
def test_the_kept_lines_are_scipys_up_to_both_ends_of_the_spectrum(rng, window, block, channels):
    values = rng.normal(size=(9 * block, channels)) + 1000 * rng.normal(size=channels)
    runs = (range(1, 12), range(40, 70), range(120, block // 2 + 1))
    estimator = BandFrfEstimator([*map(str, range(channels))], 100, block=block, averages=None, window=window)
    estimator.keep(runs)
    for chunk in np.array_split(values, 7):
        estimator.feed(chunk)
    frf, lines = estimator.result(), numbers_of(runs)
    welch = {"fs": 100, "nperseg": block, "noverlap": 0, "window": "boxcar" if window == "rectangular" else window}
    hz, cross = signal.csd(values[:, 0], values[:, 1:].T, **welch)
    power = signal.welch(values.T, **welch)[1]
    np.testing.assert_allclose(frf.frequency_hz, hz[lines])
    np.testing.assert_allclose(frf.values, (cross / power[0])[:, lines], rtol=1e-9)
    np.testing.assert_allclose(frf.coherence, (np.abs(cross) ** 2 / power[0] / power[1:])[:, lines], rtol=1e-9)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_it_goes_between_bands_and_all_lines_only_between_frfs_and_skips_the_same_blocks(rng, bad):
    values, options = rng.normal(size=(1600, 2)), {"block": 128, "averages": 6, "overlap": 0.5}
    values[600, 1] = bad
    expected, estimator = FrfEstimator("fa", **options).feed(values), BandFrfEstimator("fa", **options)
    found = estimator.feed(values[:200])
    estimator.keep((range(20, 40),))  # too late for the first
    found += estimator.feed(values[200:448])
    estimator.keep((range(20, 40),))
    found += estimator.feed(values[448:960])
    estimator.keep(())
    found += estimator.feed(values[960:])
    for frf, whole, lines in zip(found, expected, (slice(None), slice(20, 40), slice(None)), strict=True):
        np.testing.assert_allclose(frf.values, whole.values[:, lines], rtol=1e-9)
        assert frf.averages == whole.averages


def test_runs_are_joined_when_close_and_found_again_from_their_frequencies():
    runs = runs_around([(9, 99), (1, 2), (2.4, 3), (3.7, 5), (200, 300)], 0.1, range(5, 100), margin=1)
    assert runs == (range(9, 32), range(36, 52), range(89, 100))
    np.testing.assert_allclose(ranges_hz(numbers_of(runs) * 0.1), [(0.9, 3.1), (3.6, 5.1), (8.9, 9.9)])
    for uneven in (np.geomspace(1, 1000, 30), np.array([1, 2, 3, 13, 23, 33.0])):
        assert len(ranges_hz(uneven)) == 1
