import time

import msgspec
import numpy as np

from fleetform import Samples, SensorSettings, hookimpl


class Options(msgspec.Struct):  # the [sensor.spring] table
    natural_hz: float = 50.0


class Spring:
    def __init__(self, settings: SensorSettings) -> None:  # check the settings; touch no device
        self.rate_hz, self.channels = settings.rate_hz, len(settings.channels)
        t = np.arange(int(self.rate_hz)) / self.rate_hz
        self.ring = np.exp(-8 * t) * np.sin(2 * np.pi * settings.parse(Options).natural_hz * t)

    def open(self) -> None:  # connect to your device here
        self.force = np.zeros(self.ring.size)

    def read(self) -> Samples:  # whatever has arrived, force first
        time.sleep(0.25)
        new = np.random.default_rng().normal(size=int(self.rate_hz / 4))
        self.force = np.concatenate([self.force[1 - self.ring.size :], new])
        response = np.convolve(self.force, self.ring, "valid")
        return Samples(np.column_stack([new] + [response] * (self.channels - 1)))

    def close(self) -> None:
        self.force = np.empty(0)


@hookimpl
def fleetform_sensors() -> dict[str, type[Spring]]:
    return {"spring": Spring}
