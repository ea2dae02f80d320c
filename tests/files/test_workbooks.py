"""Workbooks as people and programs lay them out."""

import re
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from fleetform import InputError, read_modes, read_recording
from fleetform._files.containers import workbook
from fleetform._files.text import open_text
from support.containers import RECORDING, check_recording, samples_of, save, save_workbook

SHEET = "xl/worksheets/sheet1.xml"


def rewrite(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = change(parts.get(part, b""))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def test_the_table_is_found_among_notes_below_a_title_and_off_the_margin(tmp_path):
    notes = [["File", "a.csv"], ["Rate", 200], ["sensor", "gain", "range"], ["tip", 10.2, 50], ["force", 2.2, 500]]
    rows = [["Blade 7, root; 2026"], [], ["time", "force\n(N)", "tip"], *RECORDING[1:]]
    path = save_workbook(tmp_path / "a.xlsx", empty=[], notes=notes, data=[[None, None, *row] for row in rows])
    assert check_recording(path).units == ("N", "")


def test_several_tables_are_refused_until_the_others_are_hidden(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", first=RECORDING[:50], second=RECORDING)
    with pytest.raises(InputError, match=r"several sheets \('first', 'second'\)"):
        read_recording(path)
    book = openpyxl.load_workbook(path)
    book["first"].sheet_state = "hidden"
    book.save(path)
    check_recording(path)


@pytest.mark.parametrize("mark", ".,")
def test_numbers_stored_as_text(tmp_path, mark):
    check_recording(save(tmp_path / "a.xlsx", [[str(cell).replace(".", mark) for cell in row] for row in RECORDING]))


def test_dates_and_times_keep_their_milliseconds(tmp_path):
    row = [datetime(2026, 3, 14), datetime(2026, 3, 14, 9, 30, 0, 5000), date(2026, 3, 14), time(9, 30, 0, 5000)]
    with open_text(save(tmp_path / "a.xlsx", [[*row, timedelta(hours=25, milliseconds=5)]])) as file:
        assert file.read() == "2026-03-14T00:00:00.000,2026-03-14T09:30:00.005,2026-03-14,09:30:00.005,25:00:00.005\n"


def test_formulas_percentages_and_padded_names_are_read_as_shown(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.0%"})
        sheet.write_row(0, 0, ["member", "f1_hz", "Damping 1 (%)", "f2_hz", "damping2", "f3_hz"])
        sheet.write(1, 0, 7, book.add_format({"num_format": "000"}))
        sheet.write_formula(1, 1, "=3/2", None, 1.5)
        sheet.write(1, 3, 4.5)
        sheet.write_blank(1, 5, None, percent)
        for column in (2, 4):
            sheet.write(1, column, 0.021, percent)
    table = read_modes(tmp_path / "a.xlsx")
    assert table.members.tolist() == ["007"]
    np.testing.assert_allclose(table.natural_hz, [[1.5, 4.5, np.nan]])
    np.testing.assert_allclose(table.damping, [[0.021, 0.021, np.nan]])


def test_a_formula_without_a_value_is_no_empty_cell(tmp_path):
    with pytest.raises(InputError, match="formula in B3 has no stored value"):
        read_modes(save(tmp_path / "a.xlsx", [["f1_hz", "f2_hz"], [1.5, 3], [1.5, "=2*A3"]]))


def test_a_wrong_stated_size_loses_no_rows(tmp_path):
    path = save(tmp_path / "a.xlsx", RECORDING)
    rewrite(path, SHEET, lambda xml: re.sub(rb'dimension ref="[^"]*"', b'dimension ref="A1:B20"', xml))
    check_recording(path)


def test_a_sheet_that_breaks_off_fails_every_time(tmp_path):
    path = save(tmp_path / "a.xlsx", RECORDING + RECORDING[1:] * 5)
    rewrite(path, SHEET, lambda xml: xml[:-500])
    for _ in range(2):
        with pytest.raises(InputError, match="cut-off or damaged"), open_text(path) as file:
            file.read()


def test_a_workbook_is_parsed_once(tmp_path, monkeypatch):
    path, loads, load = save(tmp_path / "a.xlsx", RECORDING), [], openpyxl.load_workbook
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *args, **more: loads.append(1) or load(*args, **more))
    samples_of(check_recording(path))
    assert len(loads) == 1


@pytest.mark.parametrize(("part", "limit"), [(SHEET, "MAX_BYTES"), ("xl/sharedStrings.xml", "MAX_HELD_BYTES")])
def test_a_part_that_unpacks_beyond_its_limit_is_refused(tmp_path, monkeypatch, part, limit):
    path = save(tmp_path / "a.xlsx", RECORDING)
    rewrite(path, part, lambda xml: xml + b" " * 2**20)
    monkeypatch.setattr(workbook, limit, 2**20)
    with pytest.raises(InputError, match="too large"):
        read_recording(path)


def test_other_kinds_of_workbook_get_a_remedy(tmp_path):
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    for name in ("a.xls", "a.ods"):
        with pytest.raises(InputError, match=r"save it as \.xlsx"):
            read_recording(tmp_path / name)


def test_a_merged_name_counts_for_each_row_and_a_merged_heading_once(tmp_path):
    def merged(path, area):
        book = openpyxl.load_workbook(path)
        book.active.merge_cells(area)
        book.save(path)
        return path

    modes = save(tmp_path / "a.xlsx", [["f1_hz", "member"], [1.5, "a"], [1.6], [1.7]])
    assert read_modes(merged(modes, "B2:B3")).members.tolist() == ["a", "a", ""]
    recording = save(tmp_path / "b.xlsx", [RECORDING[0], [None, "N", "g"], *RECORDING[1:]])
    assert check_recording(merged(recording, "A1:A2")).units == ("N", "g")
