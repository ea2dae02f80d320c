"""One signal, for tests that save it as loggers do and read it back."""

from datetime import UTC, datetime, timedelta

import numpy as np

from fleetform import read_recording

START = datetime(2025, 3, 14, 23, 59, 50, tzinfo=UTC)


def signal(count=3200):
    return np.random.default_rng(0).normal(size=(count, 2)).round(4)


def times(count=3200, rate_hz=160, start=START):
    return [start + timedelta(seconds=n / rate_hz) for n in range(count)]


def rows(stamps, pattern="{},{},{}"):
    return [pattern.format(stamp, *values) for stamp, values in zip(stamps, signal(len(stamps)), strict=True)]


def read(folder, header, lines):
    path = folder / "log.csv"
    path.write_text("\n".join([header, *lines, ""]), encoding="utf-8")
    return read_recording(path)


def samples(recording):
    return np.concatenate(list(recording.chunks()))


def assert_clean(recording, rate_hz=160, count=3200, start=None):
    assert (recording.rate_hz, recording.channels, recording.start) == (rate_hz, ("force", "tip"), start)
    np.testing.assert_array_equal(samples(recording), signal(count))
