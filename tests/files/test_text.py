from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from fleetform import Frf, InputError, ReadOptions, estimate_frf, read_frfs, read_recording
from fleetform._files.tables import write_frf_table
from fleetform._signals.recording import find_column

TABLE = "# averages: 20\nfrequency_hz,real,imag,coherence\n999.5,0.25,-1.5,0.9\n1000,-0.5,2e-3,1\n1000.5,1234.5,0,0.5\n"
RECORDING = "time,Force,Tip\n" + "".join(f"{n / 800},{np.sin(n):.4f},{np.cos(2 * n):.4f}\n" for n in range(64))
SAMPLES = "".join(f"{np.sin(n):.4f}\n" for n in range(64))
WAYS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252 title": lambda text: f"Prüfung bei 20 °C\n\n{text}".encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "blanks": lambda text: text.replace(",", "   ").encode(),
    "padded": lambda text: text.replace(",", " , ").encode(),
    "upper case": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "trailing delimiter": lambda text: text.replace("\n", ",\n").encode(),
    "quoted": lambda text: "\n".join('"' + line.replace(",", '","') + '"' for line in text.splitlines()).encode(),
    "typographic minus": lambda text: text.replace(",-", ",−").encode(),
    "footer": lambda text: f"{text}End of data\n".encode(),
}


def saved(folder, content):
    path = folder / "file.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("way", WAYS)
def test_an_frf_table_reads_the_same_however_it_was_saved(tmp_path, way):
    (frf,) = read_frfs(saved(tmp_path, WAYS[way](TABLE)))
    assert frf.frequency_hz.tolist() == [999.5, 1000, 1000.5]
    assert frf.values.tolist() == [[0.25 - 1.5j, -0.5 + 0.002j, 1234.5]]
    assert (frf.coherence.tolist(), frf.averages) == ([[0.9, 1, 0.5]], 20)


@pytest.mark.parametrize("way", WAYS)
def test_a_recording_reads_the_same_however_it_was_saved(tmp_path, way):
    recording = read_recording(saved(tmp_path, WAYS[way](RECORDING)))
    assert (recording.rate_hz, find_column(recording, "force"), find_column(recording, "tip")) == (800, 0, 1)
    expected = np.column_stack([np.sin(np.arange(64)), np.cos(2 * np.arange(64))])
    np.testing.assert_allclose(np.concatenate(list(recording.chunks())), expected, atol=5e-5)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Frequency\tMagnitude\tPhase\n1\t-20\t90\n2\t20\t180\n", None),
        ("Freq [kHz];Amplitude (linear);Phase (rad)\n0,001;0,1;1,570796327\n0,002;10;3,141592654\n", None),
        ("f,mag,phase\nHz,dB,deg\n2,20,180\n1,-20,90\n", None),
        ("freq,mag,phase\n1,0.1,90\n2,10,180\n", ReadOptions(magnitude="linear")),
        ("# freq re im\n1 0 0.1\n2 -10 0\n", None),
    ],
)
def test_magnitude_and_phase(tmp_path, text, options):
    (frf,) = read_frfs(saved(tmp_path, text), options=options)
    np.testing.assert_allclose(frf.frequency_hz, [1, 2])
    np.testing.assert_allclose(frf.values, [[0.1j, -10]], atol=1e-8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("freq,mag,phase\n1,3,90\n2,10,180\n", "--magnitude"),
        ("freq,mag,phase\n1,-3,1\n2,10,3\n", "--phase"),
        ("freq,mag\n1,-3\n2,10\n", "in pairs"),
        ("freq;real;imag\n1,000;2,500;3,125\n2,000;1,500;1,250\n", "decimals or thousands"),
        ("freq,real,imag\n1,5,2,5,3,5\n2,5,1,5,1,5\n", "decimal commas"),
        (TABLE.replace("-0.5", "oops"), "line 4: 'oops'"),
        (TABLE.replace("999.5", "#DIV/0!"), "line 3: '#DIV/0!'"),
        (TABLE.replace("999.5", "about 999"), "line 3: 'about 999'"),
        (TABLE.replace("1000.5", "1000.5 Hz"), "line 5: '1000.5 Hz'"),
        (TABLE[:-7], "cut off"),
        (TABLE + TABLE, "one table to a file"),
        (TABLE.replace("1000,", "999.5,"), "rise"),
        (TABLE.replace("0.9\n", "90\n"), "coherence"),
        ("frequency_hz,real,imag\n", "no table of numbers"),
        (RECORDING, "fleetform frf"),
        ("", "empty"),
        (b"\x89PNG\0\0\0\x01\x02\x03\x04\x05", "binary"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        list(read_frfs(saved(tmp_path, text)))


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (RECORDING, {"force": "Load"}, "it has 'Force', 'Tip'"),
        (RECORDING, {"rate_hz": 1000}, "sampled at 800 Hz"),
        (RECORDING.replace("5,", "5e99,"), {}, "a time is missing"),
        (RECORDING, {"block": 128}, "64 samples"),
        ("Force,Tip\n" + "1,0\n2,0\n" * 20, {"rate_hz": 10}, "'Tip' is dead"),
        ("Force,Tip\n" + "1,0\n2,3\n" * 20, {}, "--rate"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, text, settings, cause):
    with pytest.raises(InputError, match=cause):
        estimate_frf(
            read_recording(saved(tmp_path, text)), **{"force": "Force", "responses": ["Tip"], "block": 16, **settings}
        )


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("head", ["# rate_hz: 64\nTip 1 [g]\n", "Tip 1\n(g)\nSample rate,64\n"])
def test_a_lone_column_is_a_recording(tmp_path, way, head):
    recording = read_recording(saved(tmp_path, WAYS[way](head + SAMPLES)))
    assert (recording.rate_hz, find_column(recording, "tip 1"), recording.units[0].lower()) == (64, 0, "g")
    np.testing.assert_allclose(np.concatenate(list(recording.chunks())), np.sin(np.arange(64))[:, None], atol=5e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Minutes of the meeting\n2026\n", "no table of numbers"),
        ("".join(f"Chapter\n{n % 7}\nIt was windy.\n" for n in range(40)), "no table of numbers"),
        (SAMPLES, "needs its name"),
        ("time,Tip\n" + SAMPLES, "no table of numbers"),
        ("time\n" + "".join(f"{n / 64}\n" for n in range(64)), "never falls"),
        ("Tip\n" + SAMPLES.replace("0.9093", "oops"), "line 4: 'oops'"),
    ],
)
def test_other_text_is_no_lone_column(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        list(read_recording(saved(tmp_path, text)).chunks())


def test_rounded_times_give_the_exact_rate(tmp_path):
    text = "Time (s),a,b\n" + "".join(f"{n / 1024:.3f},{n},1\n" for n in range(5000))
    recording = read_recording(saved(tmp_path, text))
    assert (recording.rate_hz, sum(map(len, recording.chunks()))) == (1024, 5000)


def test_a_written_table_keeps_everything_and_holds_no_formula(tmp_path):
    frf = Frf(
        [1, 2],
        [[1j, 2], [3, 4j]],
        [[0.5, 1], [1, 0.25]],
        channels=("tip,=1+1", 'a"\n=b;%20'),
        units=("g/N", ""),
        window="hann",
        averages=19.0,
    )
    frf = replace(
        frf, member="b-1", time=datetime(2026, 1, 2, tzinfo=UTC), temperature_c=-3.5, source=str(tmp_path / "t.csv")
    )
    write_frf_table(frf, tmp_path / "t.csv")
    (again,) = read_frfs(tmp_path / "t.csv")
    for name, value in vars(frf).items():
        assert np.array_equal(getattr(again, name), value), name
    cells = (tmp_path / "t.csv").read_text().replace("\n", ",").replace(";", ",").split(",")
    assert not [cell for cell in cells if cell.startswith(("=", '"'))]
