"""One signal, saved in random combinations of the ways that loggers and people save it."""

import gzip
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import signal

from fleetform import InputError, estimate_frf, read_recording

COUNT, BLOCK = 640, 64
START = datetime(2025, 3, 14, 23, 59, 58, tzinfo=UTC)  # midnight falls within the recording
FORCE = np.random.default_rng(0).normal(size=COUNT).round(4)
TIP = signal.lfilter([1], [1, -1.2, 0.8], FORCE).round(4)
LOST = range(300, 307)


def at(second):
    return START + timedelta(seconds=second)


def epoch(second, per_second):
    return int(START.timestamp()) * per_second + round(second * per_second)


# For each way: the headings, the cells for so many seconds after the start, and whether those tell the date.
STAMPS = {
    "seconds": (["time"], lambda s: [f"{s:.6f}"], False),
    "milliseconds": (["Time (ms)"], lambda s: [f"{1000 * s:.3f}"], False),
    "millis": (["millis"], lambda s: [str(5021 + int(1000 * s))], False),
    "micros that wrap": (["micros"], lambda s: [str((2**32 - 10**6 + round(s * 1e6)) % 2**32)], False),
    "clock": (["Time"], lambda s: [f"{at(s):%H:%M:%S.%f}"[:-3]], False),
    "iso": (["timestamp"], lambda s: [f"{at(s):%Y-%m-%d %H:%M:%S.%f}"], True),
    "iso with a zone": (["time"], lambda s: [f"{at(s + 7200):%Y-%m-%dT%H:%M:%S.%f}+02:00"], True),
    "american": (["Date/Time"], lambda s: [f"{at(s):%m/%d/%Y %I:%M:%S.%f %p}"], True),
    "two columns": (["Date", "Time"], lambda s: [f"{at(s):%d.%m.%Y}", f"{at(s):%H:%M:%S.%f}"[:-2]], True),
    "epoch seconds": (["timestamp"], lambda s: [f"{START.timestamp() + s:.4f}"], True),
    "epoch milliseconds": (["timestamp"], lambda s: [str(epoch(s, 10**3))], True),
    "epoch nanoseconds": (["timestamp"], lambda s: [str(epoch(s, 10**9))], True),
}


@dataclass(frozen=True)
class Saving:
    stamps: str
    rate_hz: int
    jitter: bool
    gap: str | None
    newest_first: bool
    swapped: bool
    repeated: bool
    header_again: bool
    units: bool
    title: bool
    dialect: tuple[str, str]
    newline: str
    encoding: str
    suffix: str


SAVINGS = st.builds(
    Saving,
    stamps=st.sampled_from(list(STAMPS)),
    rate_hz=st.sampled_from([50, 128, 160]),
    gap=st.sampled_from([None, "rows", "nan"]),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    suffix=st.sampled_from([".csv", ".txt", ".csv.gz", ".xlsx"]),
)


def rows_of(saving):
    headings, stamp, _ = STAMPS[saving.stamps]
    late = saving.jitter * np.random.default_rng(1).uniform(0, 0.1, COUNT)
    rows = [[*stamp((n + late[n]) / saving.rate_hz), f"{FORCE[n]:.4f}", f"{TIP[n]:.4f}"] for n in range(COUNT)]
    if saving.gap == "nan":
        for n in LOST:
            rows[n][-1] = "NaN"
    elif saving.gap == "rows":
        del rows[LOST.start : LOST.stop]
    if saving.swapped:
        rows[500], rows[501] = rows[501], rows[500]
    if saving.repeated:
        rows.insert(450, rows[450])
    if saving.newest_first:
        rows.reverse()
    header = [[*headings, "force", "tip"], *[[*[""] * len(headings), "kgf", "Gal"]] * saving.units]
    if saving.header_again:
        rows[400:400] = header
    return [*[["Blade 7 on the stand"], []] * saving.title, *header, *rows]


def is_decimal(cell):
    return cell.lstrip("-").replace(".", "", 1).isdigit() and "." in cell


def save(saving, folder):
    path, rows = folder / f"test{saving.suffix}", rows_of(saving)
    if saving.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([float(cell) if is_decimal(cell) else cell for cell in row])
        book.save(path)
        return path
    delimiter, decimal = saving.dialect
    lines = (delimiter.join(cell.replace(".", decimal) if is_decimal(cell) else cell for cell in row) for row in rows)
    data = "".join(line + saving.newline for line in lines).encode(saving.encoding)
    path.write_bytes(gzip.compress(data) if saving.suffix.endswith(".gz") else data)
    return path


def h1_by_scipy(has_gap):
    stretches = [range(LOST.start), range(LOST.stop, COUNT)] if has_gap else [range(COUNT)]
    used = [n for each in stretches for n in each[: len(each) // BLOCK * BLOCK]]
    welch = {"nperseg": BLOCK, "noverlap": 0}
    return signal.csd(FORCE[used], TIP[used], **welch)[1] / signal.welch(FORCE[used], **welch)[1]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(SAVINGS)
def test_the_frf_is_that_of_the_clean_signal(tmp_path, caplog, saving):
    caplog.clear()
    frf = estimate_frf(read_recording(save(saving, tmp_path)), "force", ["tip"], block=BLOCK)
    np.testing.assert_allclose(frf.values[0], h1_by_scipy(saving.gap), rtol=1e-9)
    assert abs(frf.frequency_hz[1] * BLOCK / saving.rate_hz - 1) < 2e-4
    assert ("gap" in caplog.text) == bool(saving.gap)
    if STAMPS[saving.stamps][2]:
        assert abs(frf.time - START) < timedelta(seconds=1 / saving.rate_hz)
    else:
        assert frf.time is None


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(SAVINGS)
def test_a_rate_that_the_times_contradict_is_refused_with_the_right_one(tmp_path, saving):
    with pytest.raises(InputError, match=r"sampled at [\d.]+ Hz, not"):
        estimate_frf(read_recording(save(saving, tmp_path)), "force", ["tip"], 1.25 * saving.rate_hz, block=BLOCK)
