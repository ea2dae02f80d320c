"""The `replay` sensor: a recording in any format that a reader plugin knows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec import Struct

from fleetform import InputError, Samples, SensorSettings, read_recording
from fleetform._signals.recording import choose_rate, find_column, sound_samples
from fleetform_plugins._sensors.pace import Pace


class Options(Struct, frozen=True):
    file: Path
    loop: bool = False


class Replay:
    """`sensor.channels` picks the recording's channels. Lost samples, NaN and a loop's seam count as gaps."""

    def __init__(self, settings: SensorSettings) -> None:
        self._options = settings.parse(Options)
        self._recording = read_recording(self._options.file)
        self._columns = [find_column(self._recording, name) for name in settings.channels]
        self._units = tuple(self._recording.units[column] for column in self._columns) if self._recording.units else ()
        self._pace = Pace(choose_rate(self._recording, settings.rate_hz) * settings.speed)
        self._samples: Iterator[Samples] = iter(())

    def open(self) -> None:
        self._samples = self._play()

    def close(self) -> None:
        self._samples = iter(())

    def read(self) -> Samples:
        try:
            samples = next(self._samples, None)
        except InputError as error:  # starting again would only publish the same FRFs once more
            raise EOFError(str(error)) from None
        if samples is None:
            raise EOFError(f"{self._options.file.name} has been played; set sensor.replay.loop to repeat it")
        self._pace.wait_for(len(samples.values))
        return samples

    def _play(self) -> Iterator[Samples]:
        seam, size = False, self._pace.chunk_size(8192)
        while True:
            for run in sound_samples(self._recording, self._columns):
                seam |= run.after_gap
                for values in np.split(run.values, range(size, len(run.values), size)):
                    yield Samples(values, gap=seam, units=self._units)
                    seam = False
            if seam or not self._options.loop:  # still at the seam: the file is empty
                return
            seam = True
