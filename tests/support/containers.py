"""One recording and one FRF, and ways to save rows in each container."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pyarrow
from pyarrow import parquet

from fleetform import read_recording

RATE_HZ = 200
SAMPLES = np.random.default_rng(0).normal(size=(300, 2))
TIMES_S = np.arange(len(SAMPLES)) / RATE_HZ
RECORDING = [["time", "force", "tip"], *np.column_stack([TIMES_S, SAMPLES]).tolist()]
FREQUENCY_HZ, FRF = np.arange(300) / 8, SAMPLES @ [1, 1j]
FRF_TABLE = [["frequency_hz", "real", "imag"], *np.column_stack([FREQUENCY_HZ, SAMPLES]).tolist()]


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def save(path, rows):
    """In the container that the suffix names."""
    if path.suffix in (".xlsx", ".xlsm"):
        save_workbook(path, data=rows)
    elif path.suffix == ".parquet":
        columns = {name: list(values) for name, *values in zip(*rows, strict=True)}
        parquet.write_table(pyarrow.table(columns), path, row_group_size=128, write_page_checksum=True)
    else:
        path.write_bytes(gzip.compress(as_csv(rows, "\t" if ".tsv" in path.name else ",").encode()))
    return path


def samples_of(recording):
    return np.concatenate(list(recording.chunks()))


def check_recording(path, channels=("force", "tip"), rate_hz=RATE_HZ, tolerance=1e-15):
    """A workbook stores 16 digits."""
    recording = read_recording(path)
    assert (recording.source, recording.channels, recording.rate_hz) == (str(path), channels, rate_hz)
    np.testing.assert_allclose(samples_of(recording), SAMPLES, rtol=tolerance)
    return recording
