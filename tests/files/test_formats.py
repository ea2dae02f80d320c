"""Each format is written by another project's library, or is a real instrument's file."""

import re
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import h5py
import nptdms
import numpy as np
import pytest
import pyuff
from scipy import io
from scipy.io import wavfile

from fleetform import Frf, InputError, Recording, read_frfs, read_recording
from fleetform._files.tables import write_recording
from fleetform._files.uff import write_uff
from fleetform._inputs.files import read_file
from fleetform._signals.units import as_quantity
from support.needs import shared
from support.processes import fleetform

SAMPLES = np.random.default_rng(0).uniform(-1, 1, (300, 2)).astype(np.float32).astype(float)
FRF = Frf(
    np.arange(9) * 800 / 16384,
    (SAMPLES[:18] @ [1, 1j]).reshape(2, 9),
    np.abs(SAMPLES[:9].T),
    channels=("tip 1", "mid"),
    units=("g/N",) * 2,
)


def write_tdms(path, second=None):
    timing = {"wf_increment": 1 / 800, "unit_string": "N"}
    with nptdms.TdmsWriter(path) as writer:
        for part in np.split(SAMPLES, 2):
            writer.write_segment(
                [
                    nptdms.ChannelObject("g", name, part[:, n].copy(), timing | (second or {} if n else {}))
                    for n, name in enumerate("fa")
                ]
            )


def write_mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"data": SAMPLES.T, "fs": [[800.0]]})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_uff_time(path, binary):
    common = {
        "type": 58,
        "binary": binary,
        "func_type": 1,
        "rsp_dir": 3,
        "ref_dir": 0,
        "ref_node": 0,
        "abscissa_spacing": 1,
        "orddenom_spec_data_type": 0,
    }
    pyuff.UFF(str(path)).write_sets(
        [{**common, "rsp_node": n, "data": SAMPLES[:, n].copy(), "x": np.arange(300) / 800} for n in range(2)], "add"
    )


def write_lvm(path):
    header = "Channels\t2\nSamples\t150\t150\nX0\t{0}\t{0}\n"
    header += "Delta_X\t0,001250\t0,001250\n***End_of_Header***\nX_Value\tf\ta\tComment\n"
    parts = (
        header.format(n * 150 / 800) + "".join(f"\t{f}\t{a}\n" for f, a in part)
        for n, part in enumerate(np.split(SAMPLES, 2))
    )
    path.write_text("LabVIEW Measurement\t\n***End_of_Header***\n\n" + "\n".join(parts).replace(".", ","))


WRITERS = {
    "a.wav": lambda path: wavfile.write(path, 800, SAMPLES.astype(np.float32)),
    "a.tdms": write_tdms,
    "a.mat": lambda path: io.savemat(path, {"test": {"f": SAMPLES[:, 0], "a": SAMPLES[:, 1], "Fs": 800}, "note": "x"}),
    "t.mat": lambda path: io.savemat(path, {"t": np.arange(300) / 800, "data": SAMPLES}, do_compression=True),
    "73.mat": write_mat_73,
    "a.npz": lambda path: np.savez(path, data=SAMPLES, dt=1 / 800, channels=["f", "a"]),
    "a.npy": lambda path: np.save(path, np.rec.fromarrays([np.arange(300) / 800, *SAMPLES.T], names="time,f,a")),
    "a.uff": lambda path: write_uff_time(path, 0),
    "b.uff": lambda path: write_uff_time(path, 1),
    "a.lvm": write_lvm,
    "a.csv": lambda path: write_recording(
        Recording("", ("=f", "2"), lambda: iter([SAMPLES]), rate_hz=800.0, units=("N", "g")), path
    ),
}


def samples(recording):
    return np.concatenate(list(recording.chunks()))


@pytest.mark.parametrize("name", WRITERS)
def test_a_recording_and_its_rate(tmp_path, name):
    WRITERS[name](tmp_path / name)
    recording = read_recording(tmp_path / name)
    assert recording.rate_hz == 800
    np.testing.assert_allclose(samples(recording), SAMPLES, rtol=1e-10)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.csv"])
@pytest.mark.parametrize("share", [0.02, 0.7, 0.97])
def test_a_cut_off_file_is_refused(tmp_path, name, share):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError):
        samples(read_recording(path))


@pytest.mark.parametrize("name", ["a.uff", "b.uff", "a.lvm", "a.csv", "frf.uff", "frf.csv", "manifest.csv"])
def test_fuzzed_files_give_a_result_or_a_message(tmp_path, name):
    own = {
        "frf.uff": lambda path: write_uff(FRF, path),
        "frf.csv": lambda path: path.write_text(
            "# averages: 2\nfreq;mag (dB);phase (deg);coh\n" + "".join(f"{n},5;-3;90;0,9\n" for n in range(20))
        ),
        "manifest.csv": lambda path: path.write_text(
            "file,member,time,temperature_c\n" + "x.csv,a,14/03/2026 09:30,2.5\n" * 3
        ),
    }
    (tmp_path / "x.csv").write_text("freq,real,imag\n1,2,3\n2,3,4\n")
    (WRITERS | own)[name](path := tmp_path / name)
    data, rng, outcomes = path.read_bytes(), np.random.default_rng(0), set()
    pieces = [b"", b"\n", b"-1", b"9" * 30, b"1e999", b"nan", b'"', b"\t", b",", b"\0", b"    -1\n", b"\xff", b"0"]
    for _ in range(400):
        changed = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(min(len(data), rng.choice([300, 1200, 10**6])))
            changed[at : at + rng.choice([0, 1, 5, 40])] = pieces[rng.integers(len(pieces))]
        path.write_bytes(changed)
        try:
            content = list(read_frfs(path)) if name == "manifest.csv" else read_file(path)
            outcomes.add(bool(content if isinstance(content, list) else list(content.chunks())))
        except InputError:
            outcomes.add("refused")
    assert {True, "refused"} <= outcomes


def test_tdms_channels_that_were_not_sampled_together_are_refused(tmp_path):
    write_tdms(tmp_path / "a.tdms", {"wf_start_offset": 0.5})
    with pytest.raises(InputError, match="start time"):
        read_recording(tmp_path / "a.tdms")


def test_tdms_raw_counts_with_an_unknown_scaling_are_refused(tmp_path):
    scaling = {"NI_Scaling_Status": "unscaled", "NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Novel"}
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("g", "f", np.arange(99, dtype=np.int16), scaling)])
    with pytest.raises(InputError, match="raw counts"):
        read_recording(tmp_path / "a.tdms")


@pytest.mark.parametrize(
    "save", [lambda path, each: io.savemat(path.with_suffix(".mat"), each), lambda path, each: np.savez(path, **each)]
)
def test_an_frf_in_named_arrays(tmp_path, save):
    save(tmp_path / "h", {"freq": FRF.frequency_hz, "H": FRF.values.T, "coherence": FRF.coherence.T})
    (frf,) = read_frfs(tmp_path)
    assert np.array_equal(frf.values, FRF.values)
    assert np.array_equal(frf.coherence, FRF.coherence)


@pytest.mark.parametrize("frequency_hz", [FRF.frequency_hz, np.geomspace(1, 256, 9)])
def test_written_uff_is_read_by_pyuff_and_by_us(tmp_path, frequency_hz):
    frf = replace(
        FRF,
        frequency_hz=frequency_hz,
        window="hann",
        averages=19.0,
        member="b 1",
        time=datetime(2026, 1, 2, tzinfo=UTC),
        temperature_c=0.0,
    )
    write_uff(frf, tmp_path / "h.uff")
    theirs, (ours,) = pyuff.UFF(str(tmp_path / "h.uff")).read_sets(), read_frfs(tmp_path / "h.uff")
    assert [each["func_type"] for each in theirs] == [4, 6, 4, 6]
    for found_hz, values, coherence in (
        (theirs[2]["x"], theirs[2]["data"], theirs[3]["data"]),
        (ours.frequency_hz, ours.values[1], ours.coherence[1]),
    ):
        np.testing.assert_allclose(found_hz, frequency_hz, rtol=1e-6)
        np.testing.assert_allclose([values, coherence], [frf.values[1], frf.coherence[1]], rtol=1e-10)
    for name in ("channels", "units", "window", "averages", "member", "time", "temperature_c"):
        assert getattr(ours, name) == getattr(frf, name)


def test_accelerance_converts_to_a_springs_receptance():
    omega = 2 * np.pi * np.arange(9.0)
    receptance = 1 / (1000 - 2 * omega**2 + 5j * omega)
    measured = Frf(np.arange(9.0), -(omega**2) * receptance / 9.80665, units=("g/N",))
    found = as_quantity(measured, "receptance")
    np.testing.assert_allclose(found.values[0], receptance[1:])
    assert (found.units, as_quantity(found, "mobility").units) == (("m/N",), ("(m/s)/N",))
    np.testing.assert_allclose(
        as_quantity(replace(found, units=()), "mobility", "receptance").values[0], (1j * omega * receptance)[1:]
    )
    with pytest.raises(InputError, match="--from"):
        as_quantity(replace(measured, units=()), "mobility")


REFUSED = {
    "multi_time_column.lvm": "declares 51200 samples and holds 3",
    "with_empty_fields.lvm": "declares 100 samples and holds 7",
    "with_comments.lvm": "the time jumps",
    "TestLab 161 164 18 15 82.uff": "holds no signal",
    "dataset_milestone_in_header.uff": "declares 2508876 points and holds 42",
    "sample_dataset58_psd.uff": "power spectral density",
    "dataset58_coh.unv": "coherence alone",
    "dataset58_spectrum.unv": "a spectrum alone",
}


def numbers_in(path):
    """The file's own numbers, by the plainest means: its declared count, and its rows of digits."""
    text = path.read_bytes().decode("latin-1")
    if path.suffix.lower() in (".lvm", ".csv"):
        lines = re.split(r"\nX_Value.*\n|\nUnit,.*\n", text)[1].splitlines()
        rows = [
            line.split(",") if path.suffix == ".CSV" else line.replace(",", ".").split("\t")
            for line in lines
            if line.strip()
        ]
        return np.array([row[1 :: 2 if "X_Columns\tMulti" in text else 1] for row in rows], dtype=float).ravel()
    *header, body = re.split(r"(?m)^ +58(?=b| *\r?$)", text)[1].split("\n", 12)
    form, count, even = map(int, header[7].split()[:3])
    parts = 1 + (form > 4)
    if header[0].startswith("b"):
        kind = "<f4" if form in (2, 5) else "<f8"
        x_bytes = int(header[0].split()[4]) // count - parts * np.dtype(kind).itemsize
        return np.frombuffer(body.encode("latin-1"), [("x", "u1", (x_bytes,)), ("y", kind, (parts,))], count)[
            "y"
        ].ravel()
    found = re.findall(r"-?\d\.\d+(?:[eE][+-]\d+)?", body)[: count * (parts + 1 - even)]
    return np.array(found, dtype=float).reshape(count, -1)[:, -parts:].ravel()


def test_every_real_file_is_read_correctly_or_refused_for_a_true_reason():
    paths = [path for path in shared("data/formats").glob("*/*") if path.name != "LICENSE"]
    assert len(paths) >= 39
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(InputError, match=REFUSED[path.name]):
                samples(read_recording(path))
            continue
        content, expected = read_file(path), numbers_in(path)
        found = samples(content).ravel() if isinstance(content, Recording) else content[0].values[0]
        assert np.array_equal(found if found.size == expected.size else found.view(float), expected), path


def test_convert_and_frf_from_the_command_line(tmp_path):
    WRITERS["a.tdms"](tmp_path / "a.tdms")
    fleetform("convert", "a.tdms", "-o", "a.csv", cwd=tmp_path)
    for name in ("a.tdms", "a.csv"):
        fleetform("frf", name, "--force", "f", "--response", "a", "--block", 64, "-o", f"{name}.uff", cwd=tmp_path)
    fleetform("convert", "a.csv.uff", "-o", "h.csv", cwd=tmp_path)
    direct, roundabout = read_frfs(tmp_path / "a.tdms.uff", tmp_path / "h.csv")
    np.testing.assert_allclose(roundabout.values, direct.values, rtol=1e-9)
    assert (roundabout.frequency_hz[-1], roundabout.units) == (400, ("N/N",))


def test_a_longer_csv_needs_no_more_memory(tmp_path):
    rows = "".join(f"{f:.5f},{a:.5f}\n" for f, a in SAMPLES) * 300
    script = (
        "import sys, tracemalloc, fleetform as f; f.read_recording(sys.argv[1]); tracemalloc.start();"
        "f.estimate_frf(f.read_recording(sys.argv[1]), 'f', ['a'], 800); print(tracemalloc.get_traced_memory()[1])"
    )
    peaks = []
    for times in (1, 10):
        (tmp_path / "long.csv").write_text("f,a\n" + rows * times)
        peaks.append(int(subprocess.check_output([sys.executable, "-c", script, tmp_path / "long.csv"])))
    assert peaks[1] < 1.05 * peaks[0]
