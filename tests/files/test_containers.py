"""What holds for gzip, workbooks and Parquet alike, and gzip around other formats."""

import gzip
import subprocess
import sys
import tempfile
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy import io
from scipy.io import wavfile

from fleetform import Frf, InputError, read_frfs, read_modes, read_recording
from fleetform._files import manifest, mode_table
from fleetform._files.containers import gzipped, stream
from fleetform._files.tables import write_frf_table
from fleetform._files.uff import write_uff
from fleetform._inputs import unpacking
from fleetform._inputs.files import list_sources
from support.containers import (
    FREQUENCY_HZ,
    FRF,
    FRF_TABLE,
    RATE_HZ,
    RECORDING,
    SAMPLES,
    as_csv,
    check_recording,
    samples_of,
    save,
)

each_container = pytest.mark.parametrize("suffix", [".csv.gz", ".tsv.gz", ".xlsx", ".xlsm", ".parquet"])
WHEN = datetime(2026, 3, 14, 9, 30, 1, 250000)
MODES = [["member", "time", "f1_hz", "f2_hz"], ['a, "b"', WHEN, 1.234, 3.5], ["#2", WHEN, 1.25, None]]


@each_container
def test_a_recording(tmp_path, suffix):
    check_recording(save(tmp_path / f"a{suffix}", RECORDING))


@each_container
def test_a_folder_with_a_manifest_and_frf_tables(tmp_path, suffix):
    for name in "ab":
        save(tmp_path / f"{name}{suffix}", FRF_TABLE)
    save(tmp_path / f"list{suffix}", [["file", "member", "time", "temperature_c"], [f"b{suffix}", "é", WHEN, 4.5]])
    listed, other = read_frfs(tmp_path)
    assert (listed.member, listed.time, listed.temperature_c) == ("é", WHEN.replace(tzinfo=UTC), 4.5)
    assert other.source == str(tmp_path / f"a{suffix}")
    np.testing.assert_allclose(listed.values[0], FRF, rtol=1e-15)
    np.testing.assert_array_equal(listed.frequency_hz, FREQUENCY_HZ)


@each_container
def test_a_mode_table(tmp_path, suffix):
    save(tmp_path / f"modes{suffix}", MODES)
    table = read_modes(tmp_path)
    assert table.members.tolist() == ['a, "b"', "#2"]
    assert table.time_s.tolist() == [WHEN.replace(tzinfo=UTC).timestamp()] * 2
    np.testing.assert_array_equal(table.natural_hz, [[1.234, 3.5], [1.25, np.nan]])


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_name_that_looks_like_a_comment_keeps_its_row(tmp_path, suffix):
    table = read_modes(save(tmp_path / f"a{suffix}", [["member", "f1_hz"], ["# 3", 1.5], ["#", 1.6]]))
    assert table.members.tolist() == ["# 3", "#"]


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_an_empty_cell_in_a_lone_column_is_a_lost_sample(tmp_path, suffix):
    values = SAMPLES[:, :1].copy()
    values[100] = np.nan
    path = save(tmp_path / f"a{suffix}", [["tip"], *([None if np.isnan(each) else each] for each in values[:, 0])])
    np.testing.assert_allclose(samples_of(read_recording(path)), values, rtol=1e-15)


@each_container
@pytest.mark.parametrize("fault", ["half", "end", "bytes"])
def test_damage_is_named(tmp_path, suffix, fault):
    path = save(tmp_path / f"a{suffix}", RECORDING)
    data = path.read_bytes()
    middle = len(data) // 2
    spoilt = {"half": data[:middle], "end": data[:-3], "bytes": data[:middle] + bytes(8) + data[middle + 8 :]}
    path.write_bytes(spoilt[fault])
    assert [entry.path for entry in list_sources(tmp_path)] == [path]  # so that it fails alone
    for _ in range(2):
        with pytest.raises(InputError, match="cut-off or damaged"):
            samples_of(read_recording(path))


@each_container
def test_the_limits_of_manifests_and_mode_tables_are_on_what_is_unpacked(tmp_path, suffix, monkeypatch):
    path = save(tmp_path / f"a{suffix}", [["file", "member", "f1_hz"], *[["a.csv", "m" * 2000, 1.5]] * 100])
    for module in (manifest, mode_table):
        monkeypatch.setattr(module, "MAX_BYTES", 100_000)
    assert path.stat().st_size < 100_000
    for read in (manifest.read_manifest, mode_table.read_mode_table):
        with pytest.raises(InputError, match="at most"):
            read(path)


def test_a_gzip_bomb_is_refused_whatever_its_trailer_says(tmp_path, monkeypatch):
    for module in (stream, gzipped):
        monkeypatch.setattr(module, "HARMLESS_BYTES", 2**22)
    members = [as_csv(RECORDING).encode(), b"0,0,0\n" * 2**20, b"\n"]
    head, filling, tail = map(gzip.compress, members)
    (tmp_path / "a.csv.gz").write_bytes(head + filling * 1000 + tail)  # 6 GB, and its trailer says 1 byte
    with pytest.raises(InputError, match="too large"):
        read_recording(tmp_path / "a.csv.gz")


@pytest.mark.parametrize(("name", "encoding"), [("a.txt.gz", "utf-16"), ("a.csv", "utf-8"), ("a.GZ", "utf-16-le")])
def test_gzip_of_any_name_encoding_and_number_of_members(tmp_path, name, encoding):
    data = as_csv(RECORDING).encode(encoding)
    (tmp_path / name).write_bytes(gzip.compress(data[:999]) + gzip.compress(data[999:]))
    check_recording(tmp_path / name)


def test_plain_text_is_read_under_the_name_of_gzip_or_with_the_start_of_parquet(tmp_path):
    (tmp_path / "a.csv.gz").write_text(as_csv([["PAR1"], *RECORDING]))
    check_recording(tmp_path / "a.csv.gz")


def test_lvm_in_gzip(tmp_path):
    head = "LabVIEW Measurement\t\nSamples\t300\t300\nX0\t0\t0\nDelta_X\t0.005\t0.005\nX_Value\tforce\ttip\n"
    (tmp_path / "a.lvm.gz").write_bytes(gzip.compress((head + as_csv(RECORDING[1:], "\t")).encode()))
    check_recording(tmp_path / "a.lvm.gz")


@pytest.mark.parametrize("name", ["b.uff.gz", "b.uff"])
def test_uff_in_gzip(tmp_path, name, monkeypatch):
    write_uff(Frf(FREQUENCY_HZ, FRF), tmp_path / "a.uff")
    data, path = (tmp_path / "a.uff").read_bytes(), tmp_path / name
    path.write_bytes(gzip.compress(data))
    np.testing.assert_allclose(next(read_frfs(path)).values[0], FRF, rtol=1e-5)
    path.write_bytes(gzip.compress(data[:-500]))
    with pytest.raises(InputError, match=f"^{path}"):
        list(read_frfs(path))
    monkeypatch.setattr(unpacking, "MAX_BYTES", len(data) // 2)
    with pytest.raises(InputError, match="too large"):
        list(read_frfs(path))


def test_an_unpacked_copy_lasts_as_long_as_its_recording(tmp_path, monkeypatch):
    wavfile.write(tmp_path / "a.wav", RATE_HZ, SAMPLES)
    (tmp_path / "a.wav.gz").write_bytes(gzip.compress((tmp_path / "a.wav").read_bytes()))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    recording = check_recording(tmp_path / "a.wav.gz", ("ch1", "ch2"))
    assert len(list(tmp_path.glob("fleetform-*"))) == 1
    del recording
    assert not list(tmp_path.glob("fleetform-*"))


def test_a_folder_passes_over_notes_archives_and_packed_copies(tmp_path):
    (tmp_path / "a.csv").write_text(as_csv(FRF_TABLE))
    for name in ("a.csv.gz", "backup.tar.gz"):
        save(tmp_path / name, FRF_TABLE)
    save(tmp_path / "notes.xlsx", [["Operator", "Kim"], ["Blades", 3]])
    assert [frf.source for frf in read_frfs(tmp_path)] == [str(tmp_path / "a.csv")]


def test_an_output_is_what_its_name_says(tmp_path):
    frf, table = Frf(FREQUENCY_HZ, FRF), read_modes(save(tmp_path / "in.xlsx", MODES))
    for write, content in ((write_frf_table, frf), (mode_table.write_mode_table, table)):
        write(content, tmp_path / "a.csv")
        write(content, tmp_path / "a.csv.gz")
        assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()) == (tmp_path / "a.csv").read_bytes()
        for name in ("b.xlsx", "b.parquet", "b.h5", "b.uff.gz", "b.zip"):
            with pytest.raises(InputError, match=r"end the name in \.csv"):
                write(content, tmp_path / name)
    assert not list(tmp_path.glob("b.*"))


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("a.xlsx", "openpyxl", "openpyxl"),
        ("a.parquet", "pyarrow", "pyarrow"),
        ("a.h5", "h5py", "h5py"),
        ("a.mat", "scipy.io", "scipy"),
        ("a.wav", "soundfile", "soundfile"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module, package):
    path = tmp_path / name
    save(path, RECORDING) if path.suffix in (".xlsx", ".parquet") else io.savemat(path, {"a": 1}, appendmat=False)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install '{package}'"):
        read_recording(path)


def test_plain_text_loads_no_container(tmp_path):
    (tmp_path / "a.csv").write_text(as_csv(RECORDING))
    code = "import sys, fleetform; fleetform.read_recording(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.csv"], text=True).split()
    assert "fleetform._files.text" in loaded
    assert not {"openpyxl", "pyarrow", "h5py", "fleetform._files.containers"} & set(loaded)
