"""Plain HDF5, laid out as loggers and scripts do it."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pytest

from fleetform import InputError, read_frfs, read_recording
from support.containers import FREQUENCY_HZ, FRF, RATE_HZ, SAMPLES, TIMES_S, check_recording, samples_of

FORCE, TIP = SAMPLES.T
PAIR = {"force": FORCE, "tip": TIP}
TABLE = np.rec.fromarrays([TIMES_S, FORCE, TIP], names="time,force,tip")
RECORDINGS = {
    "file": (PAIR, {"/": {"fs": RATE_HZ}}),
    "group": ({"a/b/force": FORCE, "a/b/tip": TIP}, {"/": {"fs": 1}, "a": {"Sample Rate": "0.2 kHz"}}),
    "dataset": (PAIR, {"force": {"dt": np.float32(0.005)}}),
    "settings": ({**PAIR, "meta/sampling_rate": [RATE_HZ], "meta/gains": [1, 2]}, {}),
    "milliseconds": ({**PAIR, "time": np.arange(300) * 5}, {"time": {"units": "ms"}}),
    "own groups": ({"force/data": FORCE, "force/t": TIMES_S, "tip/data": TIP, "tip/t": TIMES_S}, {}),
    "matrix": ({"data": SAMPLES}, {"data": {"channels": ["force", "tip"], "fs": RATE_HZ}}),
    "wide matrix": ({"x": np.vstack([TIMES_S, FORCE, TIP])}, {"/": {"columns": "Time (s), force, tip"}}),
    "names beside": ({"x": SAMPLES, "channel_names": np.array([b"force", b"tip"]), "fs": RATE_HZ}, {}),
    "compound": ({"log/table": TABLE}, {}),
    "scaled": ({"force": FORCE * 4, "tip": TIP}, {"/": {"fs": RATE_HZ}, "force": {"scale_factor": 0.25}}),
}
FRFS = {
    "complex": {"frequency": FREQUENCY_HZ, "H": FRF},
    "parts": {"frf/f": FREQUENCY_HZ, "frf/H_real": FRF.real, "frf/H_imag": FRF.imag},
    "pairs": {"freq": FREQUENCY_HZ, "H": np.rec.fromarrays([FRF.real, FRF.imag], names="real,imag")},
    "table": {"t": np.rec.fromarrays([FREQUENCY_HZ, FRF.real, FRF.imag], names="frequency_hz,real,imag")},
    "kilohertz": {"frequency (kHz)": FREQUENCY_HZ / 1000, "H": FRF[:, None]},
}


def write(folder, datasets, attributes=None):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(datasets)
        for place, values in (attributes or {}).items():
            file[place].attrs.update(values)
    return folder / "a.h5"


@pytest.mark.parametrize("layout", RECORDINGS)
def test_a_recording(tmp_path, layout):
    check_recording(write(tmp_path, *RECORDINGS[layout]), tolerance=0)


def test_units_start_and_missing_values(tmp_path):
    attributes = {"/": {"start_time": "2026-03-14T10:30+01:00", "force_unit": "N"}}
    attributes["tip"] = {"units": np.bytes_(b"g"), "_FillValue": TIP[7]}
    recording = read_recording(write(tmp_path, PAIR, attributes))
    assert (recording.units, recording.start) == (("N", "g"), datetime(2026, 3, 14, 9, 30, tzinfo=UTC))
    assert np.argwhere(np.isnan(samples_of(recording))).tolist() == [[7, 1]]


def test_namesakes_are_known_by_their_groups(tmp_path):
    check_recording(write(tmp_path, {"a/tip": FORCE, "b/tip": TIP, "fs": RATE_HZ}), ("a.tip", "b.tip"))


@pytest.mark.parametrize("layout", FRFS)
def test_an_frf(tmp_path, layout):
    write(tmp_path, {**FRFS[layout], "coherence": np.full(300, 0.5)}, {"/": {"averages": 12, "member": "b1"}})
    (frf,) = read_frfs(tmp_path)
    np.testing.assert_array_equal(frf.values, [FRF])
    np.testing.assert_allclose(frf.frequency_hz, FREQUENCY_HZ)
    assert (frf.averages, frf.member, frf.coherence.mean()) == (12, "b1", 0.5)


@pytest.mark.parametrize(
    ("datasets", "attributes", "cause"),
    [
        (PAIR, {"force": {"fs": 100}, "tip": {"fs": 200}}, "rates differ"),
        (PAIR, {"/": {"fs": "fast"}}, "gives no sample rate"),
        ({"a/x": FORCE, "a/t": TIMES_S, "b/x": TIP, "b/t": TIMES_S + 1}, {}, "time vectors that differ"),
        ({"H": FRF}, {}, "no frequencies"),
        ({"note": "nothing"}, {}, "no signal"),
        ({"force": FORCE, "tip": h5py.ExternalLink("b.h5", "tip")}, {}, "tip is an external link"),
    ],
)
def test_what_is_ambiguous_or_incomplete_is_refused(tmp_path, datasets, attributes, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(write(tmp_path, datasets, attributes))


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda file: file.create_dataset("x", (2**40, 2**40), "f8", chunks=(8, 8)), "over 2 GiB"),
        (lambda file: file.create_dataset("x", (300,), "f8"), "more values than were written"),
        (lambda file: file.create_dataset("x", (300,), "f8", chunks=(50,)).__setitem__(0, 1), "than were written"),
        (lambda file: file.create_dataset("x", (300,), "f8", external=[("b.bin", 0, 2400)]), "lie elsewhere"),
        (lambda file: file.create_virtual_dataset("x", h5py.VirtualLayout((300,), "f8")), "lie elsewhere|written"),
    ],
)
def test_data_that_the_file_does_not_hold_are_refused(tmp_path, add, cause):
    with h5py.File(path := write(tmp_path, PAIR), "a") as file:
        add(file)
    with pytest.raises(InputError, match=cause):
        read_recording(path)


def test_a_cut_off_file_is_refused(tmp_path):
    path = write(tmp_path, PAIR)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off"):
        read_recording(path)
