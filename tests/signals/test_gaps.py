from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy import signal

from fleetform import InputError, Recording, estimate_frf, read_recording
from fleetform._files.tables import write_recording
from fleetform._signals.gaps import lost_samples

BLOCK = 256
A_YEAR = 100 * 86400 * 365


@pytest.fixture
def samples(rng):
    force = rng.normal(size=3000)
    return np.column_stack([force, signal.lfilter([1], [1, -1.2, 0.8], force), rng.normal(size=3000)])


def recording(*chunks):
    return Recording("test.csv", ("force", "tip", "spare"), lambda: iter(chunks), rate_hz=100.0)


def h1_by_scipy(*stretches):
    blocks = np.concatenate([each[: len(each) // BLOCK * BLOCK] for each in stretches])
    welch = {"nperseg": BLOCK, "noverlap": 0}
    return signal.csd(blocks[:, 0], blocks[:, 1], **welch)[1] / signal.welch(blocks[:, 0], **welch)[1]


@pytest.mark.parametrize("size", [7, 1000, 1001, 3000])
@pytest.mark.parametrize("spoilt", [np.nan, np.inf])
def test_blocks_begin_again_after_a_spoilt_sample_however_the_file_is_chunked(samples, size, spoilt, caplog):
    samples[1000, 1], samples[50, 2] = spoilt, np.nan
    frf = estimate_frf(recording(*np.split(samples, range(size, 3000, size))), "force", ["tip"], block=BLOCK)
    np.testing.assert_allclose(frf.values[0], h1_by_scipy(samples[:1000], samples[1001:]), rtol=1e-9)
    assert frf.averages == 10
    assert "1 gap(s), where 'tip' is empty or NaN: 1 sample(s) at 10 s (from sample 1001)" in caplog.text
    assert "cost 1 of 11 blocks" in caplog.text


def test_a_pause_of_a_year_takes_no_time_and_a_later_gap_is_placed_rightly(samples, caplog):
    chunks = samples[:1000], lost_samples(A_YEAR, 3), samples[1000:2000], lost_samples(3, 3), samples[2003:]
    frf = estimate_frf(recording(*chunks), "force", ["tip"], block=BLOCK)
    np.testing.assert_allclose(frf.values[0], h1_by_scipy(*chunks[::2]), rtol=1e-9)
    assert f"(from sample {A_YEAR + 2001})" in caplog.text


def test_a_converted_recording_keeps_its_gaps_but_does_not_fill_the_disk(samples, tmp_path, caplog):
    chunks = samples[:10], lost_samples(2, 3), samples[12:20], lost_samples(A_YEAR, 3), samples[20:30]
    write_recording(recording(*chunks), tmp_path / "out.csv")
    written = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=3)
    assert np.isnan(written[:, 0]).nonzero()[0].tolist() == [10, 11, *range(20, 20 + 2**16)]
    assert f"a gap of {A_YEAR} sample(s)" in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [(slice(None), "channel 'tip' is empty, NaN or infinite throughout"), (slice(0, None, 200), "at most 199 samples")],
)
def test_a_recording_with_no_sound_block_is_refused_with_the_cause(samples, rows, message):
    samples[rows, 1] = np.nan
    with pytest.raises(InputError, match=message):
        estimate_frf(recording(samples), "force", ["tip"], block=BLOCK)


def test_a_converted_recording_keeps_its_start(samples, tmp_path):
    start = datetime(2026, 3, 14, 9, 30, 0, 125_000, UTC)
    write_recording(replace(recording(samples), start=start), tmp_path / "out.csv")
    assert estimate_frf(read_recording(tmp_path / "out.csv"), "force", ["tip"], block=BLOCK).time == start
