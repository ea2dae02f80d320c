"""The mode table of the whole winter, as a tracking tool would have logged it.

Simulating three months of samples would take minutes. So each row is the simulated blade's true modes, plus scatter.
"""

from datetime import timedelta

import numpy as np

from fleetform import ModeTable
from fleetform._signals.conditions import TEMPERATURE
from fleetform._units import DAY_S
from fleetform_plugins._sensors.blade import Blade
from fleetform_plugins._sensors.weather import Rotor
from fleetform_server._example import story
from fleetform_server._example.recordings import FORCE

_STEP = timedelta(hours=1)
_TRACKED = slice(2, 5)  # the modes near 16, 31 and 51 Hz, which the FRFs show too
_RATED_RPM = 30.0
_SHARED_SCATTER, _OWN_SCATTER = 4e-4, 3e-4  # of a frequency: what a blade's modes have in common, and the rest
_THERMOMETER_SCATTER_C = 0.2


def winter_table() -> ModeTable:
    rng = np.random.default_rng(story.SEED)
    blades = {name: Blade(name, story.SEED, sensors=1, rate_hz=FORCE.rate_hz) for name in story.BLADES}
    rotor = Rotor(_RATED_RPM, story.SEED, DAY_S)
    rows = []
    for step in range((story.TODAY - story.START) // _STEP + 1):
        time = story.START + step * _STEP
        rpm, blade_c, ice = rotor.rpm(step * _STEP.total_seconds()), story.blade_c(time), story.ice(time)
        thermometer_c = story.air_c(time) + rng.normal(0, _THERMOMETER_SCATTER_C)
        for name, blade in blades.items():
            natural_hz, _damping = blade.poles_at(blade_c, rpm, ice)
            rows.append((time.timestamp(), name, thermometer_c, rpm, natural_hz * (1 - story.crack(name, time))))
    time_s, members, temperature_c, rotor_rpm, all_hz = (np.array(column) for column in zip(*rows, strict=True))
    true_hz = all_hz[:, _TRACKED]
    scatter = rng.normal(0, _SHARED_SCATTER, (len(rows), 1)) + rng.normal(0, _OWN_SCATTER, true_hz.shape)
    not_logged = np.full(true_hz.shape, np.nan)
    return ModeTable(
        natural_hz=(true_hz * (1 + scatter)).round(4),
        sd_hz=not_logged,
        damping=not_logged,
        members=members,
        groups=np.full(len(rows), story.GROUP),
        time_s=time_s,
        conditions={TEMPERATURE: temperature_c.round(1), "rotor_rpm": rotor_rpm.round(2)},
        source="",
        lines=np.arange(len(rows)) + 1,
    )
