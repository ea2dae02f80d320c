import time
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from fleetform import InputError
from fleetform._files import mode_table
from fleetform._files.mode_table import is_mode_table, read_mode_table, write_mode_table
from fleetform._modes.table import ModeTable

SAMPLES = Path(__file__).parents[1] / "samples"
WHEN_S = datetime(2026, 3, 14, 9, 30, tzinfo=UTC).timestamp()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", conditions=()):
        (path := tmp_path / "modes.csv").write_text(text, encoding=encoding)
        assert is_mode_table(path)
        return read_mode_table(path, conditions)

    return read


def made_up(rows, **changes):
    rng = np.random.default_rng(0)
    table = ModeTable(
        natural_hz=rng.uniform(1, 50, (rows, 3)),
        sd_hz=np.full((rows, 3), nan),
        damping=np.full((rows, 3), nan),
        members=np.array([f"blade-{row % 12}" for row in range(rows)]),
        groups=np.full(rows, ""),
        time_s=WHEN_S + 600.0 * np.arange(rows),
        conditions={"temperature_c": rng.uniform(-20, 30, rows), "rotor_rpm": rng.uniform(5, 15, rows)},
        source="",
        lines=np.arange(rows),
    )
    return replace(table, **changes)


def test_the_sample_has_these_values_and_is_written_again_as_it_is(tmp_path):
    table = read_mode_table(sample := SAMPLES / "v2" / "modes.csv")
    assert_array_equal(table.natural_hz, [[1.0412, 3.2875], [1.0398, nan], [1.0371, 3.2791], [1.0127, 3.2406]])
    assert_array_equal(table.sd_hz, [[0.0004, nan], [0.0005, nan], [nan, nan], [0.0011, nan]])
    assert_array_equal(table.damping, [[0.021, 0.008], [0.023, nan], [0.019, 0.009], [nan, 0.012]])
    assert_array_equal(table.time_s - WHEN_S, [0, 120.25, -3600, nan])
    assert list(table.members) == ["blade-1", "blade-2", "blade-1", "=spare"]
    assert list(table.groups) == ["rotor-a"] * 3 + [""]
    assert list(table.conditions) == ["temperature_c", "rotor_rpm"]
    assert_array_equal(table.conditions["temperature_c"], [4.5, -2.25, nan, 18])
    assert_array_equal(table.conditions["rotor_rpm"], [12.1, 12.3, 9.75, nan])
    assert (table.source, list(table.lines)) == (str(sample), [3, 4, 5, 6])
    write_mode_table(table, tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == sample.read_text()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,f1_hz,f2_hz,damping1,rotor_rpm\n2026-03-14T09:30Z,3.987,5.25,0.015,1450.5\n,4,,,\n", "utf-8"),
        (
            "Modes f1, f2, f3\n\nDate;F1 (Hz);F2 [Hz];Damping 1 (%);Rotor RPM\n;;;;\n"
            "14.03.2026 09:30;3,987;5,25;1,5;1.450,5\n\nDate;F1 (Hz);F2 [Hz];Damping 1 (%);Rotor RPM\n–;4;0;0;#N/A\n",
            "utf-16",
        ),
        (
            'Time (UTC)\tf2\tf1\tzeta_1\trotor-rpm\tnote\n3/14/26 9:30 AM\t 5.25 \t3.987 Hz\t1.5%\t1,450.5\t"a\nb"\n'
            "# f1, f2 were hard to see\nNA\tNaN\t4\tnull\t\t\n",
            "utf-8-sig",
        ),
        ("# time,f1_hz,f2_hz,damping1,rotor_rpm\n1773480600,3.987e0,5.25,1.5E-2,1450.5\nnan,4,nan,nan,nan", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    table = read(text, encoding)
    assert_array_equal(table.natural_hz, [[3.987, 5.25], [4, nan]])
    assert_allclose(table.damping, [[0.015, nan], [nan, nan]])
    assert_array_equal(table.time_s, [WHEN_S, nan])
    assert list(table.conditions) == ["rotor_rpm"]
    assert_array_equal(table.conditions["rotor_rpm"], [1450.5, nan])
    assert list(table.members) == list(table.groups) == ["", ""]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("f1_hz,f2_hz\n1,2\n\n1,lost\n", "line 4: 'lost' under 'f2_hz' is not a number"),
        ("f1_hz,f2_hz\n1,-999\n", "line 2: -999 under 'f2_hz' is no frequency"),
        ("f1_hz,f2_hz\n1,9.9e37\n", "line 2: .* is no frequency"),
        ("f1_hz,f2_hz\n1,inf\n", "line 2: 'inf'"),
        ("f1_hz,f1_sd_hz\n1,-0.1\n", "line 2: -0.1 under 'f1_sd_hz'"),
        ("f1_hz,damping1\n1,0.8\n1,0.6\n", "line 2: .* damping1_percent"),
        ("f1_hz,damping1\n1,0.01\n1,0.02\n1,2\n", "line 4: 2 under 'damping1' is no ratio"),
        ("f1_hz;f2_hz\n1,234;5,678\n", "line 2: .* decimals or thousands"),
        ("f1_hz;f2_hz\n1.234;5,67\n", "line 2: .* decimals or thousands"),
        ('f1_hz,f2_hz\n987.5,2000\n"1,002",2000\n', "line 3: .* decimals or thousands"),
        ("f1_hz,f3_hz\n1,2\n", "line 1: .* no f2_hz"),
        ("f1_hz,damping2\n1,0.01\n", "no f2_hz"),
        ("f0_hz,f1_hz\n1,2\n", "number them from 1"),
        ("f1_hz,F1 (Hz)\n1,2\n", "both give f1_hz"),
        ("f1_hz,f2 (rad/s)\n1,2\n", "not in Hz"),
        ("f1_hz,temperature_c\n1,5\n1,288\n", "line 3: .* Celsius"),
        ("f1_hz,temperature\n1,5\n", "temperature_c"),
        ("time,f1_hz\n01/02/2026,1\n", "line 2: .*day/month"),
        ("time,f1_hz\n2026-01-01,1\n2026-02-30,1\n", "line 3: cannot read the time"),
        ("time,f1_hz\n2026-01-01,3,98\n", "line 2: 3 cells under 2 headings"),
        ("f1_hz,f2_hz\n1.25,2\n1.2", "cut off"),
        ('f1_hz,note\n1,"gusty\n2,calm\n3,calm\n', "line 2: a quotation mark"),
        ("f1_hz,group\n1,Süd\n", "UTF-8"),
        ("time,f1_hz\n", "no rows"),
        ("# fleetform_modes: 2\nanything\n", "upgrade"),
    ],
)
def test_a_bad_table_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, "cp1252")


def test_a_mode_that_was_not_found_has_no_deviation_or_damping(read):
    table = read("f1_hz,f1_sd_hz,damping1\n0,-1,-1\n2,0,0.01\n")
    assert_array_equal(np.hstack([table.natural_hz, table.sd_hz, table.damping]), [[nan] * 3, [2, nan, 0.01]])
    assert np.isnan(table.time_s).all()
    assert not table.conditions


def test_heavy_damping_is_read_when_its_heading_says_ratio(read):
    assert read("f1_hz,damping1_ratio\n1,0.4\n").damping[0, 0] == 0.4


def test_a_bad_cell_in_a_condition_matters_only_if_it_is_asked_for(read):
    text = "member,f1_hz,Pitch (deg)\na,1,2\na,1,stuck\n"
    assert not read(text).conditions
    with pytest.raises(InputError, match="line 3: 'stuck'"):
        read(text, conditions=["pitch_deg"])


def test_a_short_row_is_warned_of(read, caplog):
    assert_array_equal(read("f1_hz,f2_hz\n1\n1,2\n").natural_hz, [[1, nan], [1, 2]])
    assert "line 2 has fewer cells" in caplog.text


def test_a_late_row_settles_the_date_order_and_the_decimal_mark(read):
    table = read("time;f1_hz\n" + "01/02/2026 00:00;1,234\n" * 20_000 + "02/13/2026 00:00;1,23\n")
    assert (table.time_s[0], table.natural_hz[0, 0]) == (datetime(2026, 1, 2, tzinfo=UTC).timestamp(), 1.234)
    assert table.lines[-1] == 20_002


@pytest.mark.parametrize(
    "text",
    [
        "F1 (Hz),10\nF2 (Hz),200\nfreq,real,imag\n1,2,3\n",
        "t,F1 (N),F2 (N)\n1,2,3\n",
        "Freq 1,Real 1,Imag 1\n1,2,3\n",
        "f1,mag (dB),phase (deg)\n1,2,3\n",
        "file,member\n",
        "\0\1",
        "",
    ],
)
def test_other_files_are_no_mode_tables(tmp_path, text):
    (path := tmp_path / "other.csv").write_text(text)
    assert not is_mode_table(path)
    with pytest.raises(InputError):
        read_mode_table(path)


def test_awkward_names_and_values_come_back_and_start_no_formula(tmp_path):
    names = ["=1+1", "+a", "-", "@a", "# a", " a ", 'a,"b";=c', "a\n=b", "\t=a", "50%41", "NA", "ü\xa0−", "member", ""]
    rows = len(names)
    conditions = {key: np.linspace(-1e-7, 1e5, rows) for key in ("date", "f1", "temp", "condition_a", "böe")}
    table = made_up(
        rows,
        members=np.array(names),
        groups=np.array(names[::-1]),
        time_s=WHEN_S + np.arange(rows) * 1e-6,
        damping=np.full((rows, 3), 0.4),
        conditions=conditions | {"temperature_c@6h": np.ones(rows), "pitch": np.full(rows, nan)},
    )
    write_mode_table(table, path := tmp_path / "modes.csv")
    again = read_mode_table(path)
    assert (list(again.members), list(again.groups)) == (names, names[::-1])
    assert list(again.conditions) == list(conditions)
    assert_allclose(list(again.conditions.values()), list(conditions.values()), rtol=1e-12)
    assert_allclose(again.natural_hz, table.natural_hz, rtol=1e-12)
    assert_array_equal(again.damping, table.damping)
    assert_allclose(again.time_s, table.time_s, rtol=0, atol=3e-7)
    cells = [cell for line in path.read_text().splitlines()[2:] for cell in line.split(",")[1:3]]
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@", '"')) for cell in cells)


def test_empty_columns_are_left_out_but_no_mode_or_row_is_lost(tmp_path):
    natural_hz = np.array([[1.5, nan, nan], [nan] * 3])
    table = made_up(2, natural_hz=natural_hz, members=np.full(2, ""), time_s=np.full(2, nan), conditions={})
    write_mode_table(table, path := tmp_path / "modes.csv")
    assert path.read_text().splitlines()[1] == "f1_hz,f2_hz,f3_hz"
    assert_array_equal(read_mode_table(path).natural_hz, natural_hz)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_too_large_a_table_is_refused_before_its_rows_are_read(read, monkeypatch, limit):
    monkeypatch.setattr(mode_table, limit, 100)
    with pytest.raises(InputError, match="too large"):
        read("f1_hz,f2_hz\n" + "1,bad\n" * 100)


def test_a_long_table_is_quick_and_lean(tmp_path):
    write_mode_table(made_up(rows := 50_000), path := tmp_path / "modes.csv")
    start = time.process_time()
    table = read_mode_table(path)
    assert time.process_time() - start < 3
    assert table.members[0] is table.members[12 * 4000]
    tracemalloc.start()
    try:
        read_mode_table(path)
        assert tracemalloc.get_traced_memory()[1] < 500 * rows
    finally:
        tracemalloc.stop()


def test_a_fuzzed_table_gives_a_result_or_a_message(tmp_path):
    data, rng, outcomes = (SAMPLES / "v2" / "modes.csv").read_bytes(), np.random.default_rng(0), set()
    pieces = [b"", b"\n", b"-1", b"9" * 30, b"1e999", b"nan", b'"', b"\t", b",", b"\0", b";", b"\xff", b"0", b"%"]
    for _ in range(600):
        changed = bytearray(data)
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            changed[at : at + rng.choice([0, 1, 5, 40])] = pieces[rng.integers(len(pieces))]
        (tmp_path / "modes.csv").write_bytes(changed)
        try:
            outcomes.add(len(read_mode_table(tmp_path / "modes.csv")) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
