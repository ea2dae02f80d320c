"""Serial devices on a pseudo-terminal, which can be unplugged and plugged in again under the same path."""

import contextlib
import os
import select
import subprocess
import threading
import time
import tty

import numpy as np

from support.needs import ROOT, program


def compile_sender(folder):
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run([program("gcc"), *flags, ROOT / "deploy/firmware/sender.c", "-o", folder / "sender"], check=True)
    return folder / "sender"


def framed_bytes(sender, counts, first=0):
    command = [sender, str(counts.shape[1]), str(first)]
    return subprocess.run(command, input=counts.astype("<i2").tobytes(), capture_output=True, check=True).stdout


def text_bytes(values, counter=False):
    rows = ([str(n % 65536)] * counter + [f"{value:.4f}" for value in row] for n, row in enumerate(values.tolist()))
    return "".join(", ".join(row) + "\r\n" for row in rows).encode()


class Device:
    """Sends `stream` at `bytes_per_s` once told to, as a DATAQ device if it has a `model`."""

    def __init__(self, path, stream, bytes_per_s, model=None):
        self.path, self.stream, self.bytes_per_s, self.model = path, stream, bytes_per_s, model
        self.position, self.commands, self.sending, self._master = 0, [], False, None
        self.scan_bytes, self.lost = 1, 0
        self.plug_in()

    def plug_in(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self._slave))
        self._plugged = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self.unplug()

    def unplug(self):
        if self._plugged:
            self._plugged = False
            self._thread.join()
            self.sending = self.sending and not self.model
            self.path.unlink()
            os.close(self._master)
            os.close(self._slave)

    def lose(self, count, at):
        """Bytes that are about to be sent, from the next `at` on."""
        start = self.stream.index(at, self.position + 10_000)
        self.stream = self.stream[:start] + self.stream[start + count :]
        self.lost += count

    def _run(self):
        heard, last_s, due = b"", time.monotonic(), 0.0
        while self._plugged:
            if select.select([self._master], [], [], 0.005)[0]:
                *commands, heard = (heard + os.read(self._master, 1024)).split(b"\r")
                for command in commands:
                    self._obey(command.decode())
            now_s = time.monotonic()
            due, last_s = (due + (now_s - last_s) * self.bytes_per_s) * self.sending, now_s
            if (data := self.stream[self.position : self.position + int(due)]) and self.sending:
                with contextlib.suppress(BlockingIOError):
                    sent = os.write(self._master, data)
                    self.position, due = self.position + sent, due - sent

    def _obey(self, command):
        self.commands.append(command)
        self.sending = command == "start" or (self.sending and command != "stop")
        if command == "start":  # a new scan begins with the first channel
            self.position += -(self.position + self.lost) % self.scan_bytes
        if not self.sending:
            with contextlib.suppress(BlockingIOError):
                os.write(self._master, f"{command}{f' {self.model}' * (command == 'info 1')}\0\r".encode())

    def sample_rate_hz(self):
        settings = dict(each.split()[:2] for each in self.commands if " " in each)
        return 60e6 / np.prod([int(settings.get(name, 1)) for name in ("srate", "dec", "deca")])
