"""The `command` sink, for a relay or a lamp. No shell is involved, and no alarm's text becomes an argument."""

import os
import shutil
import subprocess
from typing import Annotated

import msgspec

from fleetform import Alarm, InputError, SinkSettings


class Options(msgspec.Struct):
    run: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    timeout_s: Annotated[float, msgspec.Meta(gt=0, le=3600)] = 30.0


class CommandSink:
    def __init__(self, settings: SinkSettings) -> None:
        self._options, self._settings = settings.parse(Options), settings
        program = self._options.run[0]
        if not shutil.which(settings.folder / program if "/" in program else program):
            raise InputError(
                f'sinks.command.run: cannot run {program!r}; give a program and its arguments, as ["lamp", "on"]'
            )

    def __call__(self, alarm: Alarm) -> None:
        about = {
            "FLEET": self._settings.fleet,
            "MEMBER": alarm.member,
            "STATE": alarm.state,
            "SEVERITY": alarm.severity,
            "KIND": alarm.kind,
        }
        try:
            code = subprocess.run(
                self._options.run,
                input=msgspec.json.encode(alarm),
                env=os.environ | {f"FLEETFORM_{name}": value for name, value in about.items()},
                cwd=self._settings.folder,
                timeout=self._options.timeout_s,
            ).returncode
        except subprocess.TimeoutExpired:  # its text would show the arguments, which may hold a secret
            raise TimeoutError(f"{self._options.run[0]} took over {self._options.timeout_s:g} s") from None
        if code:
            raise OSError(f"{self._options.run[0]} exited with {code}")
