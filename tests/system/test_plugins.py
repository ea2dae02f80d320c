import os
import shutil
import subprocess
import sys

import numpy as np

from fleetform._messages.payloads import decode_frf
from support.needs import ROOT
from support.processes import fleetform, wait_for

EXAMPLE = ROOT / "docs/examples/fleetform-spring"


def test_the_documented_sensor_installs_and_runs(site, tmp_path):
    assert (EXAMPLE / "fleetform_spring.py").read_text() in (ROOT / "docs/plugins.md").read_text()
    source = shutil.copytree(EXAMPLE, tmp_path / "source")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-build-isolation", "--target", tmp_path / "lib", source],
        check=True,
    )
    environment, spy = {**os.environ, "PYTHONPATH": str(tmp_path / "lib")}, site.spy()
    assert "fleetform-spring:spring" in fleetform("plugins", env=environment).stdout
    config = site.agent_config(
        "a",
        sensor={"plugin": "spring", "spring": {"natural_hz": 20}},
        frf={"block": 128, "averages": 4},
        quality={"min_coherence": 0.5},
    )
    site.start("a", "agent", "run", config, env=environment)
    frf = decode_frf(wait_for(lambda: spy.frfs("a"), what=site.logs)[0]).frf()
    assert abs(frf.frequency_hz[np.abs(frf.values[0]).argmax()] - 20) <= 2


def test_a_broken_plugin_is_reported_and_the_rest_run(tmp_path):
    (tmp_path / "mixed-1.dist-info").mkdir()
    (tmp_path / "mixed-1.dist-info/METADATA").write_text("Name: mixed\nVersion: 1\n")
    (tmp_path / "mixed-1.dist-info/entry_points.txt").write_text("[fleetform]\nbroken = broken\ngood = good\n")
    (tmp_path / "broken.py").write_text("import no_such_driver")
    (tmp_path / "good.py").write_text(
        "import fleetform as f\n"
        "@f.hookimpl\ndef fleetform_commands(app): app.command('hello')(lambda: print('hi'))\n"
        "@f.hookimpl\ndef fleetform_sinks(): raise RuntimeError('no lamp')\n"
        "@f.hookimpl\ndef fleetform_readers(): return "
        "{'mine': f.Reader(('.my',), lambda *_: [f.Frf([1, 2], [3, 4j])])}\n"
    )
    (tmp_path / "x.my").write_text("x")
    options = {"env": {**os.environ, "PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    listed = fleetform("plugins", **options).stdout
    assert all(each in listed for each in ("no_such_driver", "no lamp", "simulator", "hello", ".my"))
    assert fleetform("hello", **options).stdout == "hi\n"
    fleetform("convert", "x.my", "-o", "x.csv", **options)
    assert (tmp_path / "x.csv").read_text().endswith("1,3,0\n2,0,4\n")
