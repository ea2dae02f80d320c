import errno
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from fleetform import InputError, read_frfs, read_modes
from fleetform_server._cli.shell import shell_word
from fleetform_server._example import folder as example_folder
from fleetform_server._example.folder import write_example
from support.processes import FLEETFORM, fleetform

AWKWARD = '-it\'s a "folder" $HOME'


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The example's folder, and what the command printed."""
    home = tmp_path_factory.mktemp("home")
    return home / AWKWARD, fleetform("example", "--", AWKWARD, cwd=home).stdout


@pytest.fixture
def quick(monkeypatch):
    """Two small files in place of the data set."""

    def write(folder):
        (folder / "today").mkdir()
        (folder / "README.md").write_text("ours")
        (folder / "today/a.csv").write_text("ours")

    monkeypatch.setattr(example_folder, "write_data_set", write)


def test_it_is_small_and_a_second_run_makes_the_same_bytes(written):
    before = contents(written[0])
    assert sum(map(len, before.values())) < 5e6
    assert "holds the example already" in fleetform("example", written[0]).stdout
    assert contents(written[0]) == before


def test_what_it_suggests_works_when_pasted(written, tmp_path):
    shutil.copytree(written[0], tmp_path / AWKWARD)
    pasted = "\n".join(line for line in written[1].splitlines() if line.startswith("  "))
    environment = {**os.environ, "PATH": f"{Path(FLEETFORM).parent}:{os.environ['PATH']}"}
    done = subprocess.run(["sh", "-ec", pasted], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "blade-3  ALARM" in done.stdout
    assert (tmp_path / AWKWARD / "winter.html").is_file()


def test_the_table_holds_the_truth_that_its_readme_tells(written):
    readme, table = (written[0] / "README.md").read_text(), read_modes(written[0] / "winter.csv")
    assert "blade-3 cracks on 2026-02-10 at 09:00 UTC.** All its natural frequencies drop by 0.5%" in readme
    assert "from 2026-01-05 to 2026-01-08 and from 2026-01-22 to 2026-01-27" in readme
    one, two, three = (np.log(table.natural_hz[table.members == f"blade-{n}"]) for n in (1, 2, 3))
    times = table.time_s[table.members == "blade-1"].astype("datetime64[s]")
    cracked, december = times >= np.datetime64("2026-02-10T09:00"), times < np.datetime64("2026-01-01")
    for blade, drop in ((two, 0), (three, 0.005)):
        assert (blade - one)[december].mean() - (blade - one)[cracked].mean() == pytest.approx(drop, abs=2e-4)
    icy = times.astype("datetime64[D]") == np.datetime64("2026-01-24")
    assert all(blade[december].mean() - blade[icy].mean() > 0.005 for blade in (one, two, three))


def test_today_s_frfs_are_those_of_the_recordings(written):
    force, tip, _ = np.loadtxt(written[0] / "recordings/blade-2.csv", delimiter=",", skiprows=7).T
    settings = {"fs": 128, "nperseg": 1024, "noverlap": 0}
    frequency_hz, cross = signal.csd(force, tip, **settings)
    (frf,) = read_frfs(written[0] / "today/blade-2.csv")
    expected = (cross / signal.welch(force, **settings)[1])[np.isin(frequency_hz, frf.frequency_hz)]
    assert frf.values[0] == pytest.approx(expected, abs=2e-5)


def test_it_adds_what_is_missing_beside_a_user_s_files(quick, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert write_example(tmp_path) == 2
    (tmp_path / "today/a.csv").unlink()
    assert (write_example(tmp_path), write_example(tmp_path)) == (1, 0)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["out", "out/today", "out/today/a.csv", "out/today/a.csv/inside"])
@pytest.mark.parametrize("dead_link", [False, True])
def test_nothing_is_written_if_something_is_in_the_way(quick, tmp_path, name, dead_link):
    (mine := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    mine.symlink_to(tmp_path / "nowhere") if dead_link else mine.write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="nothing is ever overwritten; name a new folder"):
        write_example(tmp_path / "out")
    assert contents(tmp_path) == before


def test_simulated_files_are_not_put_among_measured_ones(quick, tmp_path):
    (tmp_path / "today").mkdir()
    (tmp_path / "today/measured.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds measured\.csv.*name a new folder"):
        write_example(tmp_path)
    assert len(contents(tmp_path)) == 1


def test_a_folder_that_cannot_be_written_gets_a_message(quick, tmp_path):
    """Root may write wherever the name is possible."""
    (tmp_path / "locked").mkdir(0o500)
    folder = tmp_path / "locked" / ("x" * 300 if os.geteuid() == 0 else "x")
    with pytest.raises(InputError, match=r"cannot be written to .* name a folder that you may write to"):
        write_example(folder)


def test_a_full_disk_leaves_no_half_file_in_the_next_try_s_way(quick, tmp_path, monkeypatch):
    def fill(_source, target):
        target.write(b"ou")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfileobj", fill)
        with pytest.raises(InputError, match="No space left"):
            write_example(tmp_path)
    assert write_example(tmp_path) == 2


@pytest.mark.parametrize("name", ["-", "+1", "~", "a b", "*", "a\nb"])
def test_a_shell_reads_the_printed_name_as_that_folder(tmp_path, name):
    (tmp_path / name).mkdir()
    subprocess.run(["bash", "-ec", f"cd {shell_word(Path(name))}; touch here"], cwd=tmp_path, check=True)
    assert (tmp_path / name / "here").exists()
