import struct
import zlib
from contextlib import closing

import numpy as np
import pytest

from fleetform import SensorSettings
from fleetform_plugins._sensors.decimator import Decimator
from fleetform_plugins._sensors.replay import Replay
from fleetform_plugins._sensors.serial.protocol import Options
from fleetform_plugins._sensors.serial.sensor import PROTOCOLS
from support.devices import text_bytes

COUNTS = np.round(3000 * np.sin(np.arange(3000) / 7)).astype(int)[:, None]


def settings(plugin, **more):
    return SensorSettings(plugin, "a", 64, ("tip",), input="ambient", **more)


def frame(first, count=100):
    body = struct.pack("<2sBBBBhI", b"\xa5\x5a", 1, 1, 1, count, -32768, first)
    body += COUNTS[first : first + count].astype("<i2").tobytes()
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_each_serial_protocol_carries_a_lone_accelerometer(protocol):
    frames = b"".join(map(frame, range(0, len(COUNTS), 100)))
    data = {"text": text_bytes(COUNTS), "framed": frames, "dataq": COUNTS.astype("<i2").tobytes()}
    decoder = PROTOCOLS[protocol](settings("serial"), Options())
    runs = decoder.decode(data[protocol]) + decoder.flush()
    assert not any(run.gap for run in runs)
    assert np.array_equal(
        np.concatenate([run.values for run in runs]), COUNTS * (10 / 32768 if protocol == "dataq" else 1)
    )


def test_one_channel_of_a_recording_is_replayed(tmp_path):
    np.savetxt(tmp_path / "wind.csv", np.hstack([-COUNTS, COUNTS]), header="root tip", comments="")
    with closing(Replay(settings("replay", speed=1e9, options={"file": "wind.csv"}, folder=tmp_path))) as sensor:
        sensor.open()
        assert np.array_equal(sensor.read().values, COUNTS)


def test_a_nan_is_replayed_as_a_gap(tmp_path):
    np.savez(tmp_path / "wind.npz", tip=[1.0, 2.0, np.nan, 4.0])
    with closing(Replay(settings("replay", speed=1e9, options={"file": "wind.npz"}, folder=tmp_path))) as sensor:
        sensor.open()
        played = [sensor.read(), sensor.read()]
    assert [(each.values.ravel().tolist(), each.gap) for each in played] == [([1, 2], False), ([4], True)]


def test_one_audio_input_is_decimated_to_a_low_rate():
    assert Decimator(750, 1).feed(np.ones((48_000, 1)))[-1] == pytest.approx([1], abs=1e-3)
