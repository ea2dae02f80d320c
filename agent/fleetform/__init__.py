"""Vibration monitoring for fleets of nominally identical structures.

The names below are the public Python API, with `fleetform_server.train` and `.backtest`. Every module is private.
"""

from typing import TYPE_CHECKING

from fleetform._lazy import lazy_exports

__all__ = [
    "Alarm",
    "Form",
    "Frf",
    "FrfEstimator",
    "InputError",
    "ModeTable",
    "ReadOptions",
    "Reader",
    "Recording",
    "Samples",
    "Score",
    "Sensor",
    "SensorSettings",
    "SinkSettings",
    "estimate_frf",
    "hookimpl",
    "load_form",
    "read_frfs",
    "read_modes",
    "read_recording",
    "save_form",
]

if TYPE_CHECKING:
    from fleetform._contracts.hookspecs import hookimpl
    from fleetform._contracts.reader import Reader, ReadOptions
    from fleetform._contracts.sensor import Samples, Sensor, SensorSettings
    from fleetform._contracts.sink import SinkSettings
    from fleetform._errors import InputError
    from fleetform._files.form_file import load_form, save_form
    from fleetform._form.form import Form
    from fleetform._form.score import Score
    from fleetform._inputs.files import read_frfs, read_modes, read_recording
    from fleetform._messages.payloads import Alarm
    from fleetform._modes.table import ModeTable
    from fleetform._signals.frf import Frf
    from fleetform._signals.h1 import FrfEstimator
    from fleetform._signals.recording import Recording, estimate_frf
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_contracts.sensor": ("Samples", "Sensor", "SensorSettings"),
            "_contracts.sink": ("SinkSettings",),
            "_errors": ("InputError",),
            "_files.form_file": ("load_form", "save_form"),
            "_inputs.files": ("read_frfs", "read_modes", "read_recording"),
            "_contracts.reader": ("Reader", "ReadOptions"),
            "_form.form": ("Form",),
            "_form.score": ("Score",),
            "_contracts.hookspecs": ("hookimpl",),
            "_messages.payloads": ("Alarm",),
            "_modes.table": ("ModeTable",),
            "_signals.frf": ("Frf",),
            "_signals.h1": ("FrfEstimator",),
            "_signals.recording": ("Recording", "estimate_frf"),
        },
    )
