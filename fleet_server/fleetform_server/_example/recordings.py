"""Tests of a parked blade, from the `simulator` sensor: with a shaker, with a hammer, and in the wind."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from fleetform import Frf, Recording, SensorSettings, estimate_frf
from fleetform._contracts.sensor import InputKind
from fleetform_plugins._sensors.simulator import Simulator
from fleetform_server._example import story


class Setup(NamedTuple):
    """How one kind of test is recorded. `options` are the simulator's."""

    input: InputKind
    channels: tuple[str, ...]
    rate_hz: int
    duration_s: int
    options: Mapping[str, float]


# Low rates and few channels keep the files small.
FORCE = Setup("force", ("force", "tip", "root"), 128, 160, {"noise_rms": 0.1})
HAMMER = Setup("hammer", ("force", "tip"), 128, 60, {"tap_every_s": 10, "double_hits": 0.2, "noise_rms": 0.02})
AMBIENT = Setup("ambient", ("tip",), 64, 600, {})
BLOCK = 1024
_RANGE_HZ = (12, 56)  # of the stored FRFs: it holds the modes near 16, 31 and 51 Hz
_UNPACED = 1e12  # times real time, so that the simulator never waits
_SAMPLE_DECIMALS, _FRF_DECIMALS = 3, 5  # well below the noise


def temperature_c(time: datetime) -> float:
    return round(story.blade_c(time), 1)


def record(setup: Setup, blade: str, time: datetime) -> Recording:
    options = {
        **setup.options,
        "seed": story.SEED,
        "noise_seed": zlib.crc32(f"{setup.input} {time}".encode()),
        "temperature_c": temperature_c(time),
        "temperature_swing_c": 0,
        "damage": [{"frequency_drop": story.crack(blade, time)}],
    }
    simulator = Simulator(
        SensorSettings(
            "simulator", blade, setup.rate_hz, setup.channels, speed=_UNPACED, options=options, input=setup.input
        )
    )
    wanted, reads = setup.rate_hz * setup.duration_s, [simulator.read()]
    while sum(len(each.values) for each in reads) < wanted:
        reads.append(simulator.read())
    values = np.vstack([each.values for each in reads])[:wanted].round(_SAMPLE_DECIMALS)
    return Recording(
        blade, setup.channels, lambda: iter([values]), rate_hz=setup.rate_hz, units=reads[0].units, start=time
    )


def measure_frf(blade: str, time: datetime) -> Frf:
    force, *responses = FORCE.channels
    frf = estimate_frf(record(FORCE, blade, time), force, responses, block=BLOCK).between(*_RANGE_HZ)
    assert frf.coherence is not None
    return replace(frf, values=frf.values.round(_FRF_DECIMALS), coherence=frf.coherence.round(_FRF_DECIMALS))
