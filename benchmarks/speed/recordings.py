"""Reading long recordings."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from fleetform import estimate_frf, read_recording
from speed.timing import best_times
from support.devices import text_bytes

RATE_HZ, MILLION = 800, 1_000_000
SAMPLES = np.random.default_rng(0).normal(size=(50_000, 5))


def csv():
    with tempfile.TemporaryDirectory() as folder:
        yield _by_length(Path(folder))
        yield from _by_kind_of_time(Path(folder))


def _estimate(path):
    return estimate_frf(read_recording(path), "f", ["a"], RATE_HZ)


def _by_length(folder):
    rows, paths = text_bytes(SAMPLES), [folder / f"{times}.csv" for times in (2, 20)]
    for path in paths:
        path.write_bytes(b"f,a,b,c,d\n" + rows * int(path.stem))
    short, long = best_times(*(partial(_estimate, path) for path in paths), rounds=3)
    return (
        f"a million rows in {long:.2f} s: {long / short:.1f}× the time of a tenth as many (at most 12)",
        long <= 12 * short,
    )


def _by_kind_of_time(folder):
    """With two channels alone, so that the times weigh as much as they can."""
    microseconds = np.arange(MILLION) * (MILLION // RATE_HZ)
    dates = np.datetime_as_string(np.datetime64("2026-03-14T23:50", "us") + microseconds, timezone="UTC")
    plain = _written(folder / "plain.csv", [f"{each / 1e6:.6f}" for each in microseconds.tolist()])
    iso, short_iso = _written(folder / "iso.csv", dates), _written(folder / "short.csv", dates[: MILLION // 10])
    plain_s, iso_s = best_times(partial(_estimate, plain), partial(_estimate, iso), rounds=3)
    yield (
        f"with ISO times in {iso_s:.2f} s: {iso_s / plain_s:.1f}× the time with plain seconds (at most 3)",
        iso_s <= 3 * plain_s,
    )
    short, long = _peak_bytes(short_iso), _peak_bytes(iso)
    yield (
        f"and in {long / 2**20:.1f} MiB: {long / short:.2f}× the memory of a tenth as many (at most 1.1)",
        long <= 1.1 * short,
    )


def _written(path, stamps):
    cells = [f"{force:.4f},{response:.4f}" for force, response in SAMPLES[:, :2]]
    with path.open("w") as file:
        file.write("time,f,a\n")
        file.writelines(f"{stamp},{cells[row % len(cells)]}\n" for row, stamp in enumerate(stamps))
    return path


def _peak_bytes(path):
    tracemalloc.start()
    try:
        _estimate(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
