from dataclasses import replace

import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from fleetform import InputError, read_frfs
from fleetform._files.manifest import Entry
from fleetform._files.tables import write_frf_table
from fleetform._inputs import files
from fleetform._inputs.files import mode_tables_in, read_measurements, read_modes
from fleetform._inputs.frf_files import FrfFiles
from support.curves import blade_frf

FRF = blade_frf(0)


@pytest.fixture
def tables(tmp_path):
    (folder := tmp_path / "modes").mkdir()
    (folder / "part-10.csv").write_text("member,f1_hz,pitch\nb,3,\n")
    (folder / "part-2.csv").write_text("member,f1_hz,Rotor RPM,temperature_c\na,1,10,\na,2,11,\n")
    (folder / "photo.png").write_bytes(b"\0")
    return folder


@pytest.fixture
def files_read(monkeypatch):
    paths, read_file = [], files.read_file
    monkeypatch.setattr(files, "read_file", lambda path, options=None: paths.append(path) or read_file(path, options))
    return paths


def test_a_folder_of_mode_tables_is_joined_in_order(tables):
    assert mode_tables_in(tables) == [tables / "part-2.csv", tables / "part-10.csv"]
    for table in (read_measurements([tables], conditions=["rotor-rpm"]), read_modes(str(tables))):
        assert_array_equal(table.natural_hz, [[1], [2], [3]])
        assert_array_equal(table.conditions["rotor_rpm"], [10, 11, nan])
        assert (list(table.members), list(table.lines)) == (["a", "a", "b"], [2, 3, 2])


def test_tables_must_have_the_same_modes(tables):
    (tables / "wide.csv").write_text("f1_hz,f2_hz\n1,2\n")
    with pytest.raises(InputError, match=r"has 1 mode\(s\), but .*wide.csv has 2"):
        read_modes(tables)


def test_nameless_tables_of_the_same_days_are_warned_of(tmp_path, caplog):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("time,f1_hz\n2026-01-01,1\n2026-01-02,1\n")
    read_modes(tmp_path)
    assert "add a `member` column" in caplog.text


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rotor_rmp", r"did you mean rotor_rpm\?"),
        ("rpm", r"did you mean rotor_rpm\?"),
        ("pitch", "that they have are rotor_rpm\\."),
        ("temperature_c", "no input has a value"),
    ],
)
def test_an_unknown_or_empty_condition_is_named(tables, name, cause):
    with pytest.raises(InputError, match=cause):
        read_measurements([tables], conditions=[name])


def test_a_wrong_file_is_refused_as_that_and_not_for_its_conditions(tmp_path):
    (path := tmp_path / "modes.csv").write_text("first,second,load\n1,2,3\n4,5,6\n")
    with pytest.raises(InputError, match="a mode table one such as time,f1_hz"):
        read_measurements([path], conditions=["load"])


def test_mode_tables_and_frfs_do_not_mix(tables, tmp_path):
    write_frf_table(FRF, frf := tmp_path / "frf.csv")
    assert mode_tables_in(frf) == mode_tables_in(tmp_path / "missing.csv") == []
    with pytest.raises(InputError, match="only mode tables, or only FRFs"):
        read_measurements([frf, tables])
    with pytest.raises(InputError, match="does not exist"):
        read_measurements([tables, tmp_path / "missing.csv"])
    with pytest.raises(InputError, match="is a mode table, which holds no FRFs"):
        list(read_frfs(tables / "part-2.csv"))
    with pytest.raises(InputError, match="is no mode table"):
        read_modes(frf)
    write_frf_table(FRF, tables / "frf.csv")
    assert mode_tables_in(tables) == []
    with pytest.raises(InputError, match="folder of their own"):
        read_measurements([tables])


def test_the_file_that_is_named_tells_a_manifest_from_a_mode_table(tmp_path):
    write_frf_table(FRF, tmp_path / "frf.csv")
    (tmp_path / "recording.csv").write_text("force,tip\n1,2\n3,4\n")
    for name, is_table in (("frf.csv", False), ("recording.csv", True), ("elsewhere.tdms", True)):
        (path := tmp_path / "list.csv").write_text(f"file,member,f1_hz\n{name},a,3.5\n")
        assert bool(mode_tables_in(path)) == is_table


def test_many_frf_tables_are_read_only_when_needed(tmp_path, files_read):
    write_frf_table(FRF, tmp_path / "frf.csv")
    (manifest := tmp_path / "manifest.csv").write_text("file,load\n" + "".join(f"frf.csv,{n}\n" for n in range(100)))
    frfs = read_measurements([manifest], conditions=["load"])
    with pytest.raises(InputError, match="did you mean load"):
        read_measurements([manifest], conditions=["laod"])
    assert len(frfs) == 100
    assert len(files_read) <= 1
    files_read.clear()
    assert [frf.conditions["load"] for frf in frfs] == list(range(100))
    assert len(files_read) == 100
    assert [frf.conditions["load"] for frf in (frfs[7], frfs[-1], *frfs[2:4])] == [7, 99, 2, 3]


def test_a_condition_may_stand_in_the_frf_tables_alone(tmp_path):
    write_frf_table(FRF, tmp_path / "1.csv")
    write_frf_table(replace(FRF, conditions={"rotor_rpm": 12}), tmp_path / "2.csv")
    frfs = read_measurements([tmp_path], conditions=["rotor_rpm"])
    assert [frf.conditions for frf in frfs] == [{}, {"rotor_rpm": 12}]
    with pytest.raises(InputError, match="did you mean rotor_rpm"):
        read_measurements([tmp_path], conditions=["rotor"])


def test_files_with_several_frfs_or_none_are_indexed_rightly(tmp_path):
    held = {"a": ["a1", "a2"], "b": [], "c": ["c1"], "d": ["d1", "d2", "d3"]}
    frfs = FrfFiles(
        [Entry(tmp_path / name) for name in held],
        lambda entry: [replace(FRF, member=member) for member in held[entry.path.name]],
        holds_one=lambda path: False,
    )
    members = ["a1", "a2", "c1", "d1", "d2", "d3"]
    assert [frf.member for frf in frfs] == [frfs[n].member for n in range(len(frfs))] == members
    with pytest.raises(IndexError):
        frfs[6]
