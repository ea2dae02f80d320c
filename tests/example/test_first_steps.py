"""What `fleetform init` tells a newcomer to start."""

import re
from pathlib import Path

from fleetform_server._cli import site
from support.needs import program


def test_mosquitto_is_named_so_that_a_shell_without_sbin_finds_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(site, "_DAEMON_FOLDERS", str(Path(mosquitto := program("mosquitto")).parent))
    monkeypatch.setenv("PATH", str(tmp_path))
    site.init(tmp_path / "site", "f", ["a"])
    assert re.search(r"(\S+) -c ", capsys.readouterr().out)[1] == mosquitto


def test_it_says_if_mosquitto_is_missing_and_if_agents_are_left_off_the_list(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(site, "_DAEMON_FOLDERS", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    site.init(tmp_path / "site", "f", list("abcdef"))
    printed = capsys.readouterr().out
    assert "apt install mosquitto" in printed
    assert (printed.count("fleetform agent run"), "the other 2 member(s)" in printed) == (4, True)
