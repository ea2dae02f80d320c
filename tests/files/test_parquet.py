"""Parquet as pandas and pyarrow write it."""

import numpy as np
import pandas
import pytest

from fleetform import InputError, read_modes, read_recording
from fleetform._files.containers import parquet, stream
from support.containers import RATE_HZ, RECORDING, SAMPLES, TIMES_S, check_recording, samples_of, save

INDEXES = {
    "seconds": pandas.Index(TIMES_S, name="time"),
    "durations": pandas.to_timedelta(np.arange(300) * 5, "ms"),
    "range": pandas.RangeIndex(0, 1500, 5, name="time_ms"),
}


@pytest.mark.parametrize("index", INDEXES)
def test_an_index_gives_the_rate(tmp_path, index):
    pandas.DataFrame(SAMPLES, INDEXES[index], ["force", "tip"]).to_parquet(tmp_path / "a.parquet")
    check_recording(tmp_path / "a.parquet", tolerance=0)


def test_attrs_give_the_rate_and_row_numbers_and_lists_are_no_channels(tmp_path):
    frame = pandas.DataFrame(SAMPLES.astype(np.float32), np.arange(300) ** 2, ["force", "tip"])
    frame["flags"], frame.attrs["fs"] = [[1, 2]] * 300, RATE_HZ
    frame.to_parquet(tmp_path / "a.parquet")
    recording = check_recording(tmp_path / "a.parquet", tolerance=2e-7)
    np.testing.assert_array_equal(samples_of(recording).astype(np.float32), SAMPLES.astype(np.float32))


def test_zoned_times_categories_and_nulls(tmp_path):
    times = pandas.date_range("2026-07-01 12:00:00.25", periods=2, freq="h", tz="Europe/Berlin", unit="ns")
    columns = {"member": pandas.Categorical(["b", None]), "f1_hz": [1.5, None], "rpm": pandas.array([None, 12])}
    pandas.DataFrame(columns, times).to_parquet(tmp_path / "a.parquet")
    table = read_modes(tmp_path / "a.parquet")
    assert (table.time_s.tolist(), table.members.tolist()) == ([each.timestamp() for each in times], ["b", ""])
    np.testing.assert_array_equal(table.conditions["rpm"], [np.nan, 12])


def test_a_large_row_group_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "MAX_ROW_GROUP_BYTES", 1000)
    with pytest.raises(InputError, match="smaller row groups"):
        read_recording(save(tmp_path / "a.parquet", RECORDING))


def test_runs_of_one_value_count_as_they_unpack(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "HARMLESS_BYTES", 2**20)
    pandas.DataFrame(np.zeros((10**6, 2)), columns=["force", "tip"]).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="too large"):
        read_recording(tmp_path / "a.parquet")
