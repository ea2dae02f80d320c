"""The rate, the order and the gaps, from a stream of numeric stamps."""

import numpy as np
import pytest

from fleetform import InputError
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.timing.clock import Clock
from fleetform_plugins._readers.timing.stamped import Stamped
from fleetform_plugins._readers.timing.timeline import timed_recording
from support.logged import samples, signal

COUNT, BATCH = 20_000, 1000
N, SIGNAL = np.arange(COUNT), signal(COUNT)


def noise(kind="normal", **settings):
    return getattr(np.random.default_rng(1), kind)(size=COUNT, **settings)


def bursts(size):
    """A host stamps all the samples of a packet when it arrives, a little late."""
    packet = N // size
    return ((packet + 1) * size / 160 + noise("exponential", scale=0.002)[packet]).round(3)


STAMPS = {
    "exact": (160, N / 160),
    "jitter": (160, (N + noise(scale=0.05)) / 160),
    "jitter that crosses": (160, (N + noise(scale=0.4)) / 160),
    "late now and then": (160, np.maximum.accumulate(N + 5 * (N % 700 == 350)) / 160),
    "milliseconds at 800 Hz": (800, (N / 800).round(3)),
    "milliseconds at 997 Hz": (997, (N / 997).round(3)),
    "milliseconds at 1024 Hz": (1024, (N / 1024).round(3)),
    "whole seconds": (160, (N + 57) // 160 * 1.0),
    "a host's ticks of 16 ms": (160, (np.ceil((N + 0.3) / 2.5) / 64).round(3)),
    "tenths at 333 Hz": (1000 / 3, (N + 11) * 3 // 100 / 10),
    "six digits": (1600, np.array([float(f"{95 + n / 1600:g}") for n in N])),
    "bursts": (160, bursts(8)),
    "spread bursts": (160, bursts(16) + N % 16 * 0.0002),
}


def recording_of(times, values):
    def batches():
        return (Stamped(times[n : n + BATCH], values[n : n + BATCH]) for n in range(0, len(times), BATCH))

    return timed_recording(Notices("log"), Clock("time", 1.0), batches, channels=["force", "tip"])


@pytest.mark.parametrize("kind", STAMPS)
@pytest.mark.parametrize("direction", [1, -1])
def test_stamps_about_a_steady_rate_give_it_and_every_sample(kind, direction):
    rate_hz, times = STAMPS[kind]
    recording = recording_of(times[::direction], SIGNAL[::direction])
    assert recording.rate_hz == pytest.approx(rate_hz, rel=2e-5)
    np.testing.assert_array_equal(samples(recording), SIGNAL)


@pytest.mark.parametrize("kind", STAMPS)
@pytest.mark.parametrize(("first", "count"), [(1500, 40), (1700, 3), (9990, 700), (12_345, 3)])
def test_lost_samples_are_marked_where_they_were_lost(kind, first, count):
    rate_hz, times = STAMPS[kind]
    kept = (first > N) | (first + count <= N)
    recording = recording_of(times[kept], SIGNAL[kept])
    found = samples(recording)
    lost = np.flatnonzero(np.isnan(found[:, 0]))
    assert recording.rate_hz == pytest.approx(rate_hz, rel=2e-4)
    assert abs(len(found) - COUNT) <= 2
    assert lost[0] <= first
    assert count - 2 <= len(lost) <= count + 320
    np.testing.assert_array_equal(found[: lost[0]], SIGNAL[: lost[0]])
    after = found[lost[-1] + 1 :]
    assert len(after) <= COUNT - first - count
    np.testing.assert_array_equal(after, SIGNAL[-len(after) :])


@pytest.mark.parametrize("kind", ["exact", "jitter"])
def test_sharp_stamps_place_every_single_loss(kind):
    kept = (noise("uniform") > 0.02) | (N == 0) | (N == COUNT - 1)
    recording = recording_of(STAMPS[kind][1][kept], SIGNAL[kept])
    assert recording.rate_hz == pytest.approx(160, rel=1e-4)
    np.testing.assert_array_equal(samples(recording), np.where(kept[:, None], SIGNAL, np.nan))


@pytest.mark.parametrize(
    ("order", "told"),
    [
        (np.r_[:999, 1000, 999, 1001:COUNT], "sorted"),
        (np.r_[:8900, 9000:9100, 8900:9000, 9100:COUNT], "sorted"),
        (np.r_[:7000, 6999:COUNT], "repeated"),
        (np.r_[:9000, 8500:COUNT], "repeated"),
        (np.repeat(N, 2), "repeated"),
        (N[::-1], "newest row"),
    ],
)
def test_rows_are_put_right_across_batches_and_that_is_said_once(caplog, order, told):
    recording = recording_of(order / 160, SIGNAL[order])
    for _ in range(2):
        np.testing.assert_array_equal(samples(recording), SIGNAL)
    assert (recording.rate_hz, caplog.text.count(told)) == (160, 1)


def test_equal_rows_under_a_coarse_stamp_are_no_repeats():
    quiet = SIGNAL.round()
    np.testing.assert_array_equal(samples(recording_of(N // 160 * 1.0, quiet)), quiet)


@pytest.mark.parametrize("at", [300, 3000, 9500])
@pytest.mark.parametrize("phase", [0, 0.3, 0.5])
def test_a_time_that_starts_again_is_a_gap(at, phase):
    recording = recording_of(np.where(at > N, N, N - at + phase) / 160, SIGNAL)
    assert recording.rate_hz == 160
    np.testing.assert_array_equal(samples(recording), np.insert(SIGNAL, at, np.nan, axis=0))


@pytest.mark.parametrize("stamp", [np.nan, 0, 1e12])
def test_a_spoilt_stamp_costs_its_row(stamp):
    times, expected = 1e6 + N / 160, SIGNAL.copy()
    times[2500], expected[2500] = stamp, np.nan
    np.testing.assert_array_equal(samples(recording_of(times, SIGNAL)), expected)


@pytest.mark.parametrize(
    "steps",
    [
        noise("uniform", low=0.5, high=1.5),
        noise("exponential"),
        np.where(N < 2000, 1, 2),
        np.where(N < 12_000, 1, 2),
        np.where(N < 12_000, 1, 0.5),
        np.where(N < 12_000, 1, 1.05),
        1 + N / 10_000,
    ],
)
def test_uneven_sampling_is_refused(steps):
    with pytest.raises(InputError, match="sampled unevenly"):
        samples(recording_of(np.cumsum(steps) / 160, SIGNAL))


def test_rows_in_no_order_are_refused():
    order = np.random.default_rng(0).permutation(COUNT)
    with pytest.raises(InputError, match=r"sort the rows|unevenly"):
        samples(recording_of(order / 160, SIGNAL[order]))
