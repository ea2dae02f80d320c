"""Everything that a plugin can add. A plugin is a module named by an entry point in the group `fleetform`."""
# mypy: disable-error-code="empty-body"

from __future__ import annotations

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping

    import typer

    from fleetform._contracts.reader import Reader
    from fleetform._contracts.sensor import Sensor, SensorSettings
    from fleetform._contracts.sink import SinkSettings
    from fleetform._form.form import Form
    from fleetform._form.score import Score
    from fleetform._messages.payloads import Alarm
    from fleetform._signals.frf import Frf

hookspec = pluggy.HookspecMarker("fleetform")
hookimpl = pluggy.HookimplMarker("fleetform")


@hookspec
def fleetform_sensors() -> Mapping[str, Callable[[SensorSettings], Sensor]]:
    """Sensors by name, for `sensor.plugin`. Making one checks its settings; only `open` touches the device."""


@hookspec
def fleetform_readers() -> Mapping[str, Reader]:
    """File readers by name. One is chosen by the file's suffix; `text` takes the files that no other claims."""


@hookspec
def fleetform_scorers() -> Mapping[str, Callable[[Form], Callable[[Frf], Score]]]:
    """Scorers by name, for `form.scorer`. One is made for each new form or baseline, and then called for each FRF."""


@hookspec
def fleetform_sinks() -> Mapping[str, Callable[[SinkSettings], Callable[[Alarm], None]]]:
    """Alarm sinks by name, for `[[sinks]]`. Each gets alarms in order on its own thread, and again if it raises."""


@hookspec
def fleetform_commands(app: typer.Typer) -> None:
    """Add commands to `app`. Import heavy libraries inside the commands, since this runs at every start."""
