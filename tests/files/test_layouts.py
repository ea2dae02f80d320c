"""Tables as loggers lay them out."""

import numpy as np
import pytest

from fleetform import InputError, read_frfs
from support.logged import START, assert_clean, read, rows, samples, signal, times

SECONDS = np.arange(3200) / 160


@pytest.mark.parametrize("line", [0, 1, 1601, 3200])
@pytest.mark.parametrize("end", ["", "\t"])
def test_a_doubled_tab_is_one(tmp_path, line, end):
    lines = [f"time\tforce\ttip{end}", *rows(SECONDS, "{}\t{}\t{}" + end)]
    lines[line] = lines[line].replace("\t", "\t\t", 1)
    assert_clean(read(tmp_path, lines[0], lines[1:]))


def test_an_empty_cell_is_no_doubled_tab(tmp_path):
    lines, expected = rows(SECONDS, "{}\t{}\t{}"), signal()
    lines[40], expected[40, 0] = f"{SECONDS[40]}\t\t{expected[40, 1]}", np.nan
    np.testing.assert_array_equal(samples(read(tmp_path, "time\tforce\ttip", lines)), expected)


def test_a_repeated_header_is_no_gap_if_the_time_goes_on(tmp_path, caplog):
    lines = rows(SECONDS)
    assert_clean(read(tmp_path, "time,force,tip", [*lines[:1500], "time,force,tip", *lines[1500:]]))
    assert caplog.text.count("header is repeated") == 1


@pytest.mark.parametrize(
    ("names", "stamps", "pattern"),
    [
        ("time,force,tip\ns,N,g", SECONDS % 10, "{},{},{}"),
        ("force,tip", SECONDS, "{1},{2}"),
        ("time,force,tip", 2 * times(1600), "{},{},{}"),
    ],
)
def test_a_restart_is_a_gap(tmp_path, names, stamps, pattern):
    lines, header = rows(stamps, pattern), "Logger 2.1\nBattery,{}\nSample rate,160\n" + names
    recording = read(tmp_path, header.format(3.7), [*lines[:1600], header.format(3.6), *lines[1600:]])
    assert recording.rate_hz == 160
    np.testing.assert_array_equal(samples(recording), np.insert(signal(), 1600, np.nan, axis=0))


def test_another_table_below_is_refused(tmp_path):
    with pytest.raises(InputError, match="one table to a file"):
        samples(read(tmp_path, "time,force,tip", [*rows(SECONDS), "time,tip,force", "20,1,2"]))


@pytest.mark.parametrize("units", ["sec.,kN,gn", "Sek,daN,Gs", "(s),(poundal),(furlong/s²)", "s,,microstrain"])
def test_a_row_of_unknown_units(tmp_path, units):
    recording = read(tmp_path, f"time,force,tip\n{units}", rows(SECONDS))
    assert_clean(recording)
    assert recording.units == tuple(unit.strip("()") for unit in units.split(",")[1:])


def test_a_title_is_not_taken_for_the_names(tmp_path):
    assert_clean(read(tmp_path, "Blade,root,test\ntime,force,tip", rows(SECONDS)))


def test_one_channel_beside_its_stamps(tmp_path):
    recording = read(tmp_path, "time,tip", rows(times(), "{0},{2}"))
    assert (recording.channels, recording.rate_hz, recording.start) == (("tip",), 160, START)
    np.testing.assert_array_equal(samples(recording), signal()[:, 1:])


def test_toa5(tmp_path):
    header = '"TOA5","mast","CR6","1234","CR6.Std.12","CPU:blade.CR6","4711","Fast"\n'
    header += '"TIMESTAMP","RECORD","force","tip"\n"TS","RN","daN","m/s^2"\n"","","Smp","Smp"'
    trimmed = [f"{time:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") for time in times()]
    stamps, expected = [f'"{stamp}",{n}' for n, stamp in enumerate(trimmed)], signal()
    lines = rows(stamps)
    lines[7], expected[7, 0] = f'{stamps[7]},"NAN",{expected[7, 1]}', np.nan
    recording = read(tmp_path, header, lines)
    assert (recording.channels, recording.units) == (("force", "tip"), ("daN", "m/s^2"))
    assert (recording.rate_hz, recording.start) == (160, START)
    np.testing.assert_array_equal(samples(recording), expected)


def test_a_recordings_cells_may_carry_their_units(tmp_path):
    recording = read(tmp_path, "time,force,tip", rows(SECONDS * 1000, "{} ms,{} N,{}g"))
    assert_clean(recording)
    assert recording.units == ("N", "g")


@pytest.mark.parametrize(
    "text",
    [
        "frequency,real,imag\n500 Hz,0,0.1\n750 Hz,-10,0\n1000 Hz,1,0\n",
        "frequency real imag\n500 Hz 0 0.1\n750 Hz -10 0\n1 kHz 1 0\n",
        "f;mag;phase\n0,5 kHz;-20 dB;90°\n0,75 kHz;20 dB;180°\n1 kHz;0 dB;0°\n",
    ],
)
def test_an_frf_tables_cells_may_carry_their_units(tmp_path, text):
    (tmp_path / "frf.csv").write_text(text, encoding="utf-8")
    (frf,) = read_frfs(tmp_path / "frf.csv")
    assert frf.frequency_hz.tolist() == [500, 750, 1000]
    np.testing.assert_allclose(frf.values, [[0.1j, -10, 1]], atol=1e-12)


def test_frequencies_that_are_no_numbers_are_not_passed_over(tmp_path):
    (tmp_path / "frf.csv").write_text("frequency,real,imag\n1 per sec,0,1\n2 per sec,1,0\n")
    with pytest.raises(InputError, match="in the column 'frequency' is not a number"):
        list(read_frfs(tmp_path / "frf.csv"))


def test_a_row_of_totals_under_stamps_is_a_footer(tmp_path):
    assert_clean(read(tmp_path, "time,force,tip", [*rows(times()), "Total,1.5,2.5"]), start=START)


def test_rows_sorted_by_a_channel_are_sorted_by_time_again(tmp_path):
    lines = rows(SECONDS)
    assert_clean(read(tmp_path, "time,force,tip", [lines[n] for n in signal()[:, 0].argsort()]))
