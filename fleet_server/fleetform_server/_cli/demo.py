"""`fleetform demo`."""

from typing import Annotated

import typer

from fleetform._cli.lifetime import as_daemon


def demo(
    once: Annotated[
        bool,
        typer.Option("--once", help="Exit at the alarm: 0 if the ice gave an advisory, and only the crack an alarm."),
    ] = False,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="An MQTT 5 broker that needs no login. Default: an embedded one."),
    ] = None,
    http: Annotated[
        int, typer.Option(metavar="PORT", min=0, max=65535, help="The dashboard's port. 0: any free one.")
    ] = 0,
) -> None:
    """Watch a simulated rotor ice up, and then crack. It runs over real MQTT, and only the crack raises an alarm."""
    stop = as_daemon()
    from fleetform_server._site.demo import run_demo

    run_demo(stop, once, broker, http)
