from dataclasses import replace
from datetime import UTC, datetime

import pytest

from fleetform import InputError, read_frfs
from fleetform._files.manifest import read_manifest
from fleetform._files.tables import write_frf_table
from support.curves import blade_frf

WHEN = datetime(2026, 3, 14, 9, 30, tzinfo=UTC)


@pytest.fixture
def folder(tmp_path):
    for name in ("P-10.csv", "P-2.csv", "sub/P-3.csv"):
        write_frf_table(blade_frf(0), tmp_path / name)
    return tmp_path


def listed(folder, text, encoding="utf-8"):
    (folder / "manifest.csv").write_text(text, encoding=encoding)
    return list(read_frfs(folder / "manifest.csv"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,member,time,temperature_c\nsub/P-3.csv,ü,2026-03-14T09:30:00Z,-2.5\nP-2.csv,,,\n", "utf-8"),
        (
            "Blades, March\n\nFile;Member;Time;Temperature (°C)\n;;;\nsub\\P-3.csv; ü ;14.03.2026 "
            "09:30;-2,5\nP-2.csv\n",
            "utf-16",
        ),
        (
            "TIME\tFILE\tMEMBER\tTEMPERATURE_C\tnote\n3/14/26 9:30 AM\tsub/P-3.csv\tü\t−2.5 "
            '°C\t"a\nb"\n\tP-2.csv\t\tN/A\n',
            "utf-8-sig",
        ),
        ('file,member,time,temperature_c\nsub/P-3.csv,ü,"March 14, 2026 10:30 +01:00",-2.5\nP-2.csv,,,\n', "utf-8"),
    ],
)
def test_a_manifest_reads_the_same_however_it_was_saved(folder, text, encoding):
    first, second = listed(folder, text, encoding)
    assert (first.source, first.member, first.time, first.temperature_c) == (
        str(folder / "sub/P-3.csv"),
        "ü",
        WHEN,
        -2.5,
    )
    assert (second.time, second.temperature_c) == (None, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,time\nP-2.csv,01/02/2026\n", "day/month"),
        ("file,time\nP-2.csv,noon\n", "line 2: cannot read the time"),
        ("file,temperature_c\nP-2.csv,warm\n", "'warm'"),
        ("file,temperature_c\nP-2.csv,288\n", "Celsius"),
        ("file,temperature_c\nP-2.csv,12,5\n", "3 cells"),
        ("file,temperature_f\nP-2.csv,60\n", "temperature_c"),
        ("file,member\nP-2.csv,Ü\n", "UTF-8"),
        ("file\nmissing.csv\n", "no file 'missing.csv'"),
        ("file,member\n", "lists no files"),
    ],
)
def test_a_bad_manifest_is_named(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        listed(folder, text, "cp1252")


def test_the_whole_column_tells_day_from_month(folder):
    assert listed(folder, "file,time\nP-2.csv,01/02/2026\nP-10.csv,13/02/2026\n")[0].time.month == 2


def test_a_folder_is_read_in_natural_order_with_its_manifest(folder):
    (folder / "photo.png").write_bytes(b"\0")
    assert [frf.source for frf in read_frfs(folder)] == [str(folder / "P-2.csv"), str(folder / "P-10.csv")]
    listed(folder, "file,member\nP-10.csv,x\n")
    assert [frf.member for frf in read_frfs(folder)] == ["x", "blade-0"]


def test_a_manifest_gives_groups_and_conditions(folder):
    first, second = listed(
        folder,
        "file;member;Group;temperature_c;Rotor RPM;pitch;note;"
        "sequence;healthy;neg_log_evidence;threshold;form_version\n"
        "P-2.csv;a;7;4,5;12,125;;1_2;1;true;3;4;1\nP-10.csv;b;n/a;;NaN;-2;3;2;true;3;4;1\n",
    )
    assert (first.group, first.temperature_c, first.conditions) == ("7", 4.5, {"rotor_rpm": 12.125})
    assert (second.group, second.temperature_c, second.conditions) == ("", None, {"pitch": -2})


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ("load", "high", "line 2: 'high' under 'load'"),
        ("load", "1,234", "line 2: .* decimals or thousands"),
        ("load", "1e30", "line 2: .* larger unit"),
        ("load;Load", "1;2", "line 1: .* keep one column"),
    ],
)
def test_a_fault_in_another_column_matters_only_if_it_is_asked_for(folder, columns, cells, cause):
    (frf,) = listed(folder, f"file;member;group;{columns}\nP-2.csv;a;Süd;{cells}\n", "cp1252")
    assert (frf.member, frf.group, frf.conditions) == ("a", "", {})
    with pytest.raises(InputError, match=cause):
        read_manifest(folder / "manifest.csv", ["load"])


def test_an_frf_table_keeps_its_group_and_conditions_unless_the_manifest_has_others(folder):
    kept = {"rotor_rpm": 12.3456789, "böe": -1e-7, "load": 1.234}
    write_frf_table(replace(blade_frf(0), group="rotor, 7", conditions=kept | {"load@6h": 1.0}), folder / "P-2.csv")
    own, overruled = listed(folder, "file,member,group,load\nP-2.csv,,,\nP-2.csv,,other,0\n")
    assert (own.group, own.conditions) == ("rotor, 7", kept)
    assert (overruled.group, overruled.conditions) == ("other", kept | {"load": 0})


def test_an_frf_tables_condition_lines_are_read_as_typed(folder, caplog):
    notes = "# condition_Rotor RPM: 12,5\n# condition_pitch: n/a\n# condition_note: good\n"
    (folder / "typed.csv").write_text(notes + "freq;real;imag\n1;2;3\n2;3;4\n")
    assert next(read_frfs(folder / "typed.csv")).conditions == {"rotor_rpm": 12.5}
    assert "condition_note is passed over" in caplog.text
