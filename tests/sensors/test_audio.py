import json
import subprocess
import sys
from ctypes.util import find_library

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleetform_plugins._sensors.decimator import Decimator
from support.needs import lacking

LISTEN = """
import json, numpy as np
from fleetform import SensorSettings
from fleetform_plugins._sensors.audio import AudioSensor
sensor = AudioSensor(SensorSettings("audio", "a", 800, ("f", "a"), options={"device": "played", "inputs": [1, 0]}))
sensor.open()
runs = []
while sum(len(run.values) for run in runs) < 800:
    runs.append(sensor.read())
sensor.close()
print(json.dumps(np.concatenate([run.values for run in runs])[:800].tolist()))
"""


def tone(hz, count=48_000):
    return np.sin(2 * np.pi * hz * np.arange(count) / 48_000)


@pytest.mark.parametrize(("hz", "gain"), [(10, 1), (320, 1), (480, 0), (790, 0), (5000, 0)])
def test_decimation_is_flat_and_does_not_alias(hz, gain):
    found = Decimator(60, 1).feed(tone(hz)[:, None])[:720]
    assert np.sqrt(2 * np.mean(found**2)) == pytest.approx(gain, abs=10 ** (-90 / 20) + 1e-4 * gain)


@given(st.lists(st.integers(0, 4000), max_size=20))
def test_decimation_does_not_depend_on_the_chunking(cuts):
    samples, decimator = np.random.default_rng(0).normal(size=(4000, 2)), Decimator(6, 2)
    found = np.concatenate([decimator.feed(chunk) for chunk in np.split(samples, sorted(cuts))])
    np.testing.assert_allclose(found, Decimator(6, 2).feed(samples), atol=1e-12)


def test_capture_through_portaudio_from_an_alsa_file_device(tmp_path):
    if not find_library("portaudio"):
        lacking("PortAudio is not installed")
    played = np.column_stack([0.2 * tone(50, 480_000) + 0.5 * tone(770, 480_000), 0.4 * tone(120, 480_000)])
    played.astype("<f4").tofile(tmp_path / "in.raw")
    (tmp_path / ".asoundrc").write_text(
        f'pcm.played {{ type file slave.pcm null file "/dev/null" infile "{tmp_path}/in.raw" }}'
    )
    done = subprocess.run(
        [sys.executable, "-c", LISTEN],
        env={"HOME": tmp_path, "PATH": "/usr/bin:/sbin"},
        capture_output=True,
        timeout=60,
    )
    assert done.returncode == 0, done.stderr
    amplitudes = np.abs(np.fft.rfft(json.loads(done.stdout), axis=0)) / 400
    assert [amplitudes[120, 0], amplitudes[50, 1], amplitudes[30, 1]] == pytest.approx([0.4, 0.2, 0], abs=1e-3)
