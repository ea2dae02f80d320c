"""The `file` sink: a line of JSON for each alarm."""

import os
from pathlib import Path

import msgspec

from fleetform import Alarm, SinkSettings


class Options(msgspec.Struct):
    path: Path


class FileSink:
    def __init__(self, settings: SinkSettings) -> None:
        self._path = settings.parse(Options).path

    def __call__(self, alarm: Alarm) -> None:
        with self._path.open("ab") as file:
            file.write(msgspec.json.encode(alarm) + b"\n")
            file.flush()
            os.fsync(file.fileno())
