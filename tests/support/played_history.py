"""A sensor plugin that plays one member's history, each measurement when the test says that its turn has come."""

import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fleetform import Samples, hookimpl

RATE_HZ, BLOCK, AVERAGES = 128, 1024, 4


class PlayedHistory:
    """Each block is one period of a random multisine, so that the response is exact."""

    def __init__(self, settings):
        self.folder, self.member, self.played = Path(settings.folder), settings.member, 0
        self.rows = np.load(self.folder / f"{self.member}.npy")  # time, temperature, speed, frequencies

    def open(self):
        self.rng = np.random.default_rng(list(self.member.encode()))

    def close(self):
        self.rng = None

    def read(self):
        if self.played >= (self.folder / f"{self.member}.turns").stat().st_size:
            time.sleep(0.005)
            return Samples(np.empty((0, 2)))
        time_s, temperature_c, rpm, *natural_hz = self.rows[self.played]
        self.played += 1
        hz = np.fft.rfftfreq(BLOCK, 1 / RATE_HZ)
        frf = sum(-(hz**2) / (each**2 - hz**2 + 0.04j * hz * each) for each in natural_hz)
        spectra = np.exp(2j * np.pi * self.rng.random((AVERAGES, hz.size)))
        values = np.column_stack([np.fft.irfft(spectra).ravel(), np.fft.irfft(spectra * frf).ravel()])
        when = datetime.fromtimestamp(time_s, UTC)
        return Samples(values, temperature_c=temperature_c, conditions={"rotor_rpm": rpm}, time=when)


@hookimpl
def fleetform_sensors():
    return {"played": PlayedHistory}
