"""`pip install ./agent` into a new environment, as on a field device."""

import os
import subprocess
import sys
import tomllib

import typer

from fleetform._cli import server_commands
from fleetform_server._cli.hooks import fleetform_commands
from support.needs import ROOT, SAMPLES, lacking
from support.processes import Daemon, wait_for


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def test_the_agent_alone_asks_for_what_the_complete_install_does():
    alone, complete = project(ROOT / "agent"), project(ROOT)
    assert set(alone["dependencies"]) < set(complete["dependencies"])
    assert all(alone[key] == complete[key] for key in ("version", "requires-python", "scripts"))


def test_every_command_of_the_server_has_a_stand_in():
    fleetform_commands(app := typer.Typer())
    assert set(typer.main.get_command(app).commands) == set(server_commands.NAMES)


def install(folder):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python"]
    done = subprocess.run([*pip, "install", "-q", ROOT / "agent"], capture_output=True, text=True, env=own_imports())
    if done.returncode and "No matching distribution" in done.stderr:
        lacking("no package index can be reached")
    assert done.returncode == 0, done.stderr
    return folder / "bin/fleetform"


def own_imports():
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def test_it_is_small_runs_an_agent_and_says_what_else_needs(site, tmp_path):
    command = install(tmp_path / "env")
    assert sum(file.lstat().st_size for file in (tmp_path / "env").rglob("*")) < 120e6

    site.server()
    agent = Daemon([command, "agent", "run", site.agent_config("a")], tmp_path / "a.log", env=own_imports())
    site.daemons.append(agent.start())
    site.wait_for_frfs(25, "a")
    site.command("retrain")
    wait_for(lambda: "its own baseline" in agent.log, what=site.logs)
    agent.stop()

    def says(*arguments):
        done = subprocess.run([command, *arguments], capture_output=True, text=True, cwd=tmp_path, env=own_imports())
        return done.returncode, done.stdout + done.stderr

    assert says("--version") == (0, f"{project(ROOT)['version']}\n")
    assert "FAILED" not in says("plugins")[1]
    needs = {"x.h5": "h5py", "x.tdms": "nptdms", "x.wav": "soundfile", "x.mat": "scipy"}
    for file, library in needs.items():
        (tmp_path / file).write_bytes(b"\0\1" * 99)
        code, text = says("convert", file, "-o", "x.csv")
        assert (code, f"pip install '{library}'" in text) == (2, True), text
    assert "pip install onnx" in says("export", SAMPLES / "v1/fleet.form", "-o", "x.onnx")[1]
    code, text = says("server", "run", "server.toml", "--help")
    assert (code, "`fleetform server` needs the complete install" in text) == (2, True), text
