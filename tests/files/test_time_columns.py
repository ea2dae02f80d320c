"""However the time is spelt, it gives the rate and the start."""

import logging
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from fleetform import InputError, estimate_frf, read_recording
from support.logged import START, assert_clean, read, rows, samples, signal, times

N = np.arange(3200)
UNIX = int(START.timestamp())
DATED = {
    "iso": ("time,force,tip", "{:%Y-%m-%dT%H:%M:%S.%f},{},{}"),
    "zulu and quoted": ("time,force,tip", '"{:%Y-%m-%dT%H:%M:%S.%fZ}",{},{}'),
    "compact": ("time,force,tip", "{:%Y%m%dT%H%M%S.%f},{},{}"),
    "dotted": ("Zeit;force;tip", "{:%d.%m.%Y %H:%M:%S.%f};{};{}"),
    "american": ("Time,force,tip", "{:%m/%d/%y %I:%M:%S.%f %p},{},{}"),
    "month first": ("when,force,tip", '"{:%b %d, %Y %H:%M:%S.%f}",{},{}'),
    "month between": ("when\tforce\ttip", "{:%d-%b-%Y %H:%M:%S.%f}\t{}\t{}"),
    "two columns": ("Date,Time,force,tip", "{0:%d/%m/%Y},{0:%H:%M:%S.%f},{1},{2}"),
    "date after time": ("Time,force,tip,Date", "{0:%H:%M:%S.%f},{1},{2},{0:%Y/%m/%d}"),
    "blanks": ("date time force tip", "{:%Y-%m-%d %H:%M:%S.%f} {} {}"),
    "blanks, one heading": ("time force tip", "{:%d %B %Y %I:%M:%S.%f %p}  {}  {}"),
    "last column": ("force,tip,stamp", "{1},{2},{0:%Y-%m-%d %H:%M:%S.%f}"),
    "whole seconds": ("time,force,tip", "{:%Y-%m-%d %H:%M:%S},{},{}"),
    "dated prefix": ("force,tip", "[{:%Y-%m-%d %H:%M:%S.%f}] {},{}"),
}
UNDATED = {
    "clock": ("Time,force,tip", "{:%H:%M:%S.%f},{},{}"),
    "twelve hours": ("Time,force,tip", "{:%I:%M:%S.%f %p},{},{}"),
    "minutes": ("Time,force,tip", "{:%M:%S.%f},{},{}"),
    "arrow": ("23:59:48.100 -> force,tip", "{:%H:%M:%S.%f} -> {},{}"),
    "arrow and blanks": ("23:59:48.100 -> force tip", "{:%H:%M:%S.%f} -> {} {}"),
    "brackets": ("[23:59:48.100] force\ttip", "[{:%H:%M:%S.%f}] {}\t{}"),
    "no mark": ("23:59:48.100\tforce,tip", "{:%H:%M:%S.%f}\t{},{}"),
}
COUNTERS = {
    "millis": (5021 + N * 25 // 4, None),
    "micros": ((2**32 - 10**7 + N * 6250) % 2**32, None),
    "t_us": (N * 6250 % 2**16, None),
    "Time (ms)": ((60000 + N * 25 // 4) % 2**16, None),
    "elapsedMs": (N * 6.25, None),
    "Timestamp[nanosec]": (417 * 10**12 + N * 6_250_000, None),
    "time_min": (N / 9600, None),
    "unix time": (UNIX + N / 160, START),
    "epoch": (UNIX + N // 160, START),
    "timestamp": (UNIX * 10**3 + N * 25 // 4, START),
    "ts": (UNIX * 10**6 + N * 6250, START),
    "time": (UNIX * 10**9 + N * 6_250_000, START),
}


@pytest.mark.parametrize("way", DATED)
def test_dates_give_the_rate_and_the_start(tmp_path, way):
    header, pattern = DATED[way]
    assert_clean(read(tmp_path, header, rows(times(), pattern)), start=START)


@pytest.mark.parametrize("way", UNDATED)
def test_a_clock_passes_midnight_and_gives_no_start(tmp_path, way):
    header, pattern = UNDATED[way]
    assert_clean(read(tmp_path, header, rows(times(), pattern)))


@pytest.mark.parametrize("heading", COUNTERS)
def test_numbers_give_the_rate(tmp_path, heading):
    stamps, start = COUNTERS[heading]
    assert_clean(read(tmp_path, f"{heading},force,tip", rows(stamps)), start=start)


def test_decimal_commas_in_stamps_and_numbers(tmp_path):
    lines = [
        f"{time:%d.%m.%Y};" + f"{time:%H:%M:%S.%f};{force};{tip}".replace(".", ",")
        for time, (force, tip) in zip(times(), signal(), strict=True)
    ]
    assert_clean(read(tmp_path, "Datum;Zeit;force;tip", lines), start=START)


def test_a_change_to_summer_time_is_no_gap(tmp_path):
    start = datetime(2025, 3, 30, 0, 59, 50, tzinfo=UTC)
    local = [time.astimezone(timezone(timedelta(hours=1 + time.hour))).isoformat() for time in times(start=start)]
    assert_clean(read(tmp_path, "time,force,tip", rows(local)), start=start)


def test_spreadsheet_days(tmp_path):
    recording = read(tmp_path, "Time,force,tip", rows(45730 + (86390 + N / 160) / 86400))
    assert recording.rate_hz == 160
    assert abs(recording.start - START) < timedelta(milliseconds=1)


def test_unix_nanoseconds_at_a_high_rate(tmp_path):
    assert_clean(read(tmp_path, "time,force,tip", rows(UNIX * 10**9 + N * 78125 // 4)), 51200, start=START)


def test_milliseconds_in_a_column_of_their_own(tmp_path):
    stamps = [f"{time:%Y-%m-%d %H:%M:%S},{time.microsecond // 1000}" for time in times()]
    assert_clean(read(tmp_path, "time,ms,force,tip", rows(stamps)), start=START)


def test_a_hosts_clock_tells_the_unit_of_a_devices_counter(tmp_path):
    stamps = [f"{time:%H:%M:%S} -> {n * 6250}" for n, time in enumerate(times())]
    assert_clean(read(tmp_path, "time,force,tip", rows(stamps)))


def test_a_bare_counter_needs_the_rate(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    recording = read(tmp_path, "time,force,tip", rows(N * 25 // 4))
    assert_clean(recording, rate_hz=None)
    assert "the unit of 'time' cannot be told" in caplog.text
    with pytest.raises(InputError, match="--rate"):
        estimate_frf(recording, "force", ["tip"], block=64)
    assert estimate_frf(recording, "force", ["tip"], 160, block=64).frequency_hz[-1] == 80


@pytest.mark.parametrize("heading", ["sample", "RECORD", "Sample No.", ""])
def test_a_sample_number_is_no_channel_and_gives_no_rate(tmp_path, heading):
    assert_clean(read(tmp_path, f"{heading},force,tip", rows(N)), rate_hz=None)


def test_a_temperature_is_no_time(tmp_path):
    assert read(tmp_path, "T [°C],force,tip", rows(20 + N / 1000)).channels == ("T", "force", "tip")


def test_the_frf_has_the_start_and_a_wrong_rate_is_refused(tmp_path):
    recording = read(tmp_path, "time,force,tip", rows(times()))
    assert estimate_frf(recording, "force", ["tip"], block=64).time == START
    with pytest.raises(InputError, match="sampled at 160 Hz"):
        estimate_frf(recording, "force", ["tip"], 200, block=64)


def test_the_times_overrule_a_stated_rate(tmp_path, caplog):
    assert_clean(read(tmp_path, "# rate_hz: 200\ntime,force,tip", rows(N / 160)))
    assert "states a rate of 200 Hz" in caplog.text


def test_a_date_that_could_be_either_gives_no_start(tmp_path, caplog):
    stamps = times(start=datetime(2025, 3, 4, 12, tzinfo=UTC))
    assert_clean(read(tmp_path, "time,force,tip", rows(stamps, "{:%m/%d/%Y %H:%M:%S.%f},{},{}")))
    assert caplog.text.count("could be 2025-03-04 or 2025-04-03") == 1


@pytest.mark.parametrize("order", ["%m/%d", "%d/%m"])
def test_midnight_tells_day_from_month(tmp_path, order):
    start = START.replace(day=4)
    lines = rows(times(start=start), "{:" + order + "/%Y %H:%M:%S.%f},{},{}")
    assert_clean(read(tmp_path, "time,force,tip", lines), start=start)


def test_a_spoilt_stamp_is_named(tmp_path):
    lines = rows(times())
    lines[40] = lines[40].replace("03-14", "03-41")
    with pytest.raises(InputError, match="line 42: cannot read the time '2025-03-41"):
        read(tmp_path, "time,force,tip", lines)


def test_times_that_cannot_be_read_are_warned_of(tmp_path, caplog):
    assert_clean(read(tmp_path, "time,force,tip", rows([f"day 73 +{n}" for n in N])), rate_hz=None)
    assert "cannot read times such as" in caplog.text


@pytest.mark.parametrize(
    ("name", "vector", "start"),
    [
        ("time_ms", N * 6.25, None),
        ("timestamp", UNIX * 10**9 + N * 6_250_000, START),
        ("when", np.datetime64("2025-03-14T23:59:50", "ns") + N * 6_250_000, START),
        ("time", np.array([time.isoformat() for time in times()]), START),
        ("time", np.array([time.isoformat() for time in times()], dtype="S"), START),
    ],
)
def test_a_time_vector_among_arrays_with_its_newest_first(tmp_path, name, vector, start):
    force, tip = signal()[::-1].T
    np.savez(tmp_path / "a.npz", force=force, tip=tip, **{name: vector[::-1]})
    assert_clean(read_recording(tmp_path / "a.npz"), start=start)


def test_an_lvm_file_has_a_start_and_gaps(tmp_path):
    header = "LabVIEW Measurement\t\nDate\t2025/03/14\t2025/03/14\nTime\t23:59:50\t23:59:50\nDelta_X\t1\t1\n"
    lines = rows(N / 160, "{}\t{}\t{}")
    (tmp_path / "a.lvm").write_text(header + "X_Value\tforce\ttip\n" + "\n".join(lines[:100] + lines[103:]))
    recording, expected = read_recording(tmp_path / "a.lvm"), signal()
    expected[100:103] = np.nan
    assert (recording.rate_hz, recording.start) == (160, START)
    np.testing.assert_array_equal(samples(recording), expected)
