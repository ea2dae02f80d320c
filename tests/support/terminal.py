"""An interactive shell on a pseudo-terminal, to type into as a user does."""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

BASH = ("bash", "--norc", "--noprofile", "--noediting", "+o", "history", "-i")
_PROMPT = re.compile(r"<exit (\d+)>$")
_JOB_NOTICE = re.compile(r"\[\d+\]")
_PATIENCE_S = 180


class Terminal:
    """`home` is the user's home and first folder. This environment's commands are on the PATH."""

    def __init__(self, home, shell=BASH):
        self._master, slave = os.openpty()
        modes = termios.tcgetattr(slave)
        modes[3] &= ~termios.ECHO
        termios.tcsetattr(slave, termios.TCSANOW, modes)
        termios.tcsetwinsize(slave, (50, 120))
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        environment = {**os.environ, "HOME": str(home), "PATH": path, "PS1": "<exit $?>", "PS2": "", "TERM": "dumb"}
        environment.pop("PROMPT_COMMAND", None)
        take_terminal = "import os, sys; os.login_tty(0); os.execvp(sys.argv[1], sys.argv[1:])"
        self._shell = subprocess.Popen(
            [sys.executable, "-c", take_terminal, *shell], stdin=slave, cwd=home, env=environment
        )
        os.close(slave)
        self._received = b""
        self._read_until(lambda _lines: False)

    def run(self, command, interrupt_when=None):
        """The exit code and the lines on the screen. Ctrl-C is pressed once `interrupt_when(lines)` holds."""
        self._received = b""
        os.write(self._master, f"{command}\n".encode())
        if interrupt_when and not self._read_until(interrupt_when):
            os.write(self._master, b"\x03")
        return int(self._read_until(lambda _lines: False)[1]), self._lines()

    def _read_until(self, enough):
        """Returns the prompt, if that came first."""
        deadline = time.monotonic() + _PATIENCE_S
        while not (prompt := _PROMPT.search(self._received.decode(errors="replace"))) and not enough(self._lines()):
            ready, _, _ = select.select([self._master], [], [], max(0, deadline - time.monotonic()))
            assert ready, "gave up waiting, after:\n" + "\n".join(self._lines())
            self._received += os.read(self._master, 65536)
        return prompt

    def _lines(self):
        """The whole lines, without what a progress bar drew and wiped, or what the shell says of its jobs."""
        *lines, _unfinished = self._received.decode(errors="replace").split("\r\n")
        return [line.rpartition("\r")[2].rstrip() for line in lines if not _JOB_NOTICE.match(line)]

    def close(self):
        """Ends the shell and its jobs. Hanging up would not end Mosquitto, which only reloads its config."""
        with contextlib.suppress(OSError):
            if (foreground := os.tcgetpgrp(self._master)) not in (0, self._shell.pid):
                os.killpg(foreground, signal.SIGKILL)
            os.write(self._master, b"kill -KILL $(jobs -p) $$\n")
        try:
            self._shell.wait(30)
        finally:
            self._shell.kill()
            os.close(self._master)
