import contextlib
import socket
import struct
import zlib
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fleetform import InputError, SensorSettings
from fleetform._signals.quality import RateMeter
from fleetform_plugins._sensors.serial import sensor as sensor_module
from fleetform_plugins._sensors.serial.dataq import DataqProtocol, dividers
from fleetform_plugins._sensors.serial.protocol import Options
from fleetform_plugins._sensors.serial.sensor import PROTOCOLS, SerialSensor, find_port
from support.devices import framed_bytes, text_bytes
from support.processes import wait_for

SETTINGS = SensorSettings("serial", "a", 800, ("f", "a", "b"))
RAMP = np.arange(900).reshape(300, 3)


def decode(protocol, data, cuts=(), **options):
    """The unbroken runs of samples."""
    decoder, runs = PROTOCOLS[protocol](SETTINGS, Options(**options)), [[]]
    pieces = [data[start:end] for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True)]
    for samples in [each for piece in pieces for each in decoder.decode(piece)] + decoder.flush():
        runs += [[]] * samples.gap
        runs[-1] = runs[-1] + samples.values.tolist()
    return [run for run in runs if run]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@given(cuts=st.lists(st.integers(0, 9000), max_size=40))
def test_the_samples_do_not_depend_on_how_the_bytes_are_cut(sender, protocol, cuts):
    data = {
        "text": text_bytes(RAMP, True),
        "framed": framed_bytes(sender, RAMP, 2**32 - 100),
        "dataq": RAMP.astype("<i2").tobytes(),
    }
    assert decode(protocol, data[protocol], cuts, counter=True) == [
        (RAMP * (10 / 32768 if protocol == "dataq" else 1)).tolist()
    ]


@pytest.mark.parametrize("protocol", ["text", "framed"])
@given(
    start=st.integers(200, 1800),
    lost=st.integers(40, 200),
    noise=st.binary(max_size=20),
    cuts=st.lists(st.integers(0, 3000), max_size=9),
)
def test_no_run_spans_lost_bytes(sender, protocol, start, lost, noise, cuts):
    data = text_bytes(RAMP, True) if protocol == "text" else framed_bytes(sender, RAMP)
    runs = decode(protocol, data[:start] + noise + data[start + lost :], cuts, counter=True)
    assert sum(map(len, runs)) > 200
    for run in runs:
        assert (np.diff(np.ravel(run)) == 1).all()


@pytest.mark.parametrize("line", [b"1,2,3\n", b"1\t2\t3\r\n", b" 1  2 3 \r", b"1;2;3;\n", b"f:1,a:2.0,b:3e0\n"])
def test_text_as_any_arduino_prints_it(line):
    assert decode("text", b"\xff\xf0ets Jun  8 2016\r\nready\r\n" + line * 3) == [[[1, 2, 3]] * 3]


def test_text_with_a_wrapping_counter_a_temperature_and_a_dead_channel():
    decoder = PROTOCOLS["text"](SETTINGS, Options(counter=True, temperature=True))
    (run,) = decoder.decode(b"254 1 2 3 21.5\n255 1 ovf 3 21.5\n0 1 nan 3 21.5\n1 1 2 3 21.5\n")
    assert (run.gap, run.temperature_c, np.isnan(run.values[:, 1]).tolist()) == (False, 21.5, [False, True, True])


def test_a_lost_decimal_point_is_a_gap_but_a_shock_is_not(rng):
    values = rng.normal(size=(400, 3)).round(4)
    values[300:304, 0] = 50
    lines = text_bytes(values).split(b"\n")
    lines[200] = lines[200].replace(b".", b"", 1)
    assert decode("text", b"\n".join(lines)) == [values[:200].tolist(), values[201:].tolist()]


def test_a_wrong_number_of_channels_is_named(sender):
    with pytest.raises(OSError, match="2 numbers, not 3"):
        decode("text", b"1,2\n" * 1000)
    with pytest.raises(OSError, match="2 channels"):
        decode("framed", framed_bytes(sender, RAMP[:, :2]))


@pytest.mark.parametrize(("encoding", "code"), [(2, "i"), (3, "f")])
def test_frames_built_from_the_documented_layout(encoding, code):
    frame = struct.pack(f"<6BhI3{code}", 0xA5, 0x5A, 1, encoding, 3, 1, -1250, 7, 1, -2, 100_000)
    (run,) = PROTOCOLS["framed"](SETTINGS, Options()).decode(frame + struct.pack("<I", zlib.crc32(frame)))
    assert (run.values.tolist(), run.temperature_c) == ([[1, -2, 100_000]], -12.5)


@pytest.mark.parametrize("lost", range(1, 6))
def test_dataq_gives_no_sample_after_its_stream_has_slipped(rng, lost):
    force = rng.normal(0, 3000, 6000)
    counts = np.column_stack(
        [force, *(3 * signal.lfilter(*signal.iirpeak(hz, 10), force) for hz in (0.1, 0.3))]
    ).astype("<i2")
    data, decoder, given = counts.tobytes(), DataqProtocol(SETTINGS, Options()), []
    with pytest.raises(OSError, match="bytes were lost"):
        for start in range(0, len(data), 500):
            given += decoder.decode((data[:20_000] + data[20_000 + lost :])[start : start + 500])
    values = np.concatenate([each.values for each in given])
    assert len(values) > 2500
    assert np.array_equal(values, counts[: len(values)] * (10 / 32768))


def test_dataq_takes_a_change_of_drive_for_no_slip(rng):
    counts = (rng.normal(size=(9000, 3)) * [300, 100, 30] * np.repeat([1, 20, 0.1], 3000)[:, None]).astype("<i2")
    assert len(decode("dataq", counts.tobytes())[0]) == 9000


@pytest.mark.parametrize("model", ["DI-2108", "DI-1100"])
@pytest.mark.parametrize("rate_hz", [10, 400, 800, 1000, 20_000])
def test_dataq_dividers_give_the_rate(model, rate_hz):
    srate, dec, deca = dividers(model, rate_hz)
    assert 60e6 / (srate * dec * deca) == rate_hz
    assert (1500 if model == "DI-1100" else 375) <= srate <= 65535
    assert dec <= (1 if model == "DI-1100" else 512)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("seed", range(3))
def test_fuzzed_bytes_neither_crash_a_decoder_nor_grow_its_buffer(sender, protocol, seed):
    rng, valid = np.random.default_rng(seed), text_bytes(RAMP, True) + framed_bytes(sender, RAMP)
    decoder = PROTOCOLS[protocol](SETTINGS, Options(counter=seed == 1, temperature=seed == 2))
    odd = [
        b"1" * 5000,
        b"\xa5\x5a\x01\x03\x04\xff" * 50,
        b"1e999,-inf,nan,1e308\n" * 40,
        b"1e308 -1e308 0\n" * 40,
        b"a:" * 900,
        b"\0" * 99,
    ]
    for _ in range(400):
        start = rng.integers(len(valid))
        data = [rng.bytes(rng.integers(300)), valid[start : start + rng.integers(900)], odd[rng.integers(len(odd))]][
            rng.integers(3)
        ]
        try:
            assert all(each.values.shape[1] == 3 for each in decoder.decode(data))
        except OSError:
            decoder = PROTOCOLS[protocol](SETTINGS, Options())
        assert sum(len(each) for each in vars(decoder).values() if isinstance(each, bytes | np.ndarray)) < 10_000
    with contextlib.suppress(OSError):
        decoder.flush()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"port": None}, "sensor.port"),
        ({"protocol": "morse"}, "text, framed, dataq"),
        ({"options": {"baud": 9600}}, "needs over 48000 baud"),
        ({"protocol": "dataq", "rate_hz": 16384}, "set sensor.rate_hz to 16384.4"),
        ({"protocol": "dataq", "options": {"model": "DI-2108", "range_v": 5}}, "ranges"),
    ],
)
def test_bad_settings_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        SerialSensor(SensorSettings(**vars(SETTINGS) | {"port": "loop://"} | changes))


def test_a_usb_id_is_looked_up(monkeypatch):
    from serial.tools import list_ports, list_ports_common

    port = list_ports_common.ListPortInfo("/dev/ttyACM3", skip_link_detection=True)
    port.vid, port.pid, port.serial_number = 0x0683, 0x2109, "5A1"
    monkeypatch.setattr(list_ports, "comports", lambda: [port])
    assert {find_port(name) for name in ("usb:0683:2109", "0683:*", "usb:0683:2109:5A1")} == {"/dev/ttyACM3"}
    with pytest.raises(OSError, match="present: usb:0683:2109:5A1"):
        find_port("usb:2341:0043")


def test_a_port_may_be_a_url():
    values, runs = np.sin(np.arange(300.0)).reshape(100, 3), []
    with socket.create_server(("127.0.0.1", 0)) as bridge:
        sensor = SerialSensor(replace(SETTINGS, port=f"socket://127.0.0.1:{bridge.getsockname()[1]}"))
        sensor.open()
        with closing(sensor), bridge.accept()[0] as device:
            device.sendall(text_bytes(values))
            wait_for(lambda: runs.append(sensor.read().values) or sum(map(len, runs)) == len(values))
    np.testing.assert_allclose(np.concatenate(runs), values, atol=1e-4)


def test_the_pause_between_reads_does_not_bias_the_rate(monkeypatch):
    """On a clock of its own, which only the sensor's sleeps advance."""
    clock, sent, meter = [0.0], [0], RateMeter()
    sensor = SerialSensor(replace(SETTINGS, port="loop://"))
    sensor.open()

    def sleep(seconds):
        clock[0] += seconds
        count = round(800 * clock[0]) - sent[0]
        sent[0] += count
        sensor._port.write(b"1 2 3\n" * count)

    monkeypatch.setattr(sensor_module, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: clock[0]))
    while clock[0] < 3:
        meter.add(len(sensor.read().values), clock[0])
    assert meter.rate_hz == pytest.approx(800, rel=2e-3)
