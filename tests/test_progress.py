import io
import os
import pty
import termios

from fleetform_server._cli import progress


def work(stream, monkeypatch):
    monkeypatch.setattr("sys.stderr", stream)
    with progress.progress_bar() as show:
        for done in (1, 2, 3, 4, 4):
            show("modal fits", done, 4)
        show("calibration", 0, 0)


def test_a_log_gets_one_whole_line_for_each_quick_stage(monkeypatch):
    work(log := io.StringIO(newline=""), monkeypatch)
    assert log.getvalue() == "modal fits: 4 of 4 (100%)\ncalibration: 0 of 0 (100%)\n"


def test_a_slow_stage_shows_in_a_log_while_it_lasts(monkeypatch):
    monkeypatch.setattr(progress, "_LOG_PERIOD_S", 0)
    work(log := io.StringIO(newline=""), monkeypatch)
    assert log.getvalue().splitlines()[:2] == ["modal fits: 1 of 4 (25%)", "modal fits: 2 of 4 (50%)"]


def test_a_terminal_gets_a_bar_that_leaves_no_line_behind(monkeypatch):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with os.fdopen(terminal, "w") as stream:
        work(stream, monkeypatch)
        stream.flush()
        shown = os.read(screen, 10000).decode()
    os.close(screen)
    assert "modal fits:" in shown
    assert "\n" not in shown
    assert not shown.rstrip("\r").rpartition("\r")[2].strip()
