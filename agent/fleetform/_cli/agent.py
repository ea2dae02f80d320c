"""`fleetform agent`."""

from typing import Annotated

import typer

from fleetform._cli.lifetime import as_daemon
from fleetform._cli.options import ConfigFile, Overrides, group
from fleetform._terminal import print_table, printable

app = group("The daemon on a member.")


@app.command()
def run(config: ConfigFile, overrides: Overrides = None) -> None:
    """Measure, score, raise alarms and publish, until stopped."""
    stop = as_daemon()
    from fleetform._daemon.memory import keep_small

    keep_small()
    from fleetform._daemon.agent import Agent
    from fleetform._daemon.config import load_agent_config

    Agent(load_agent_config(config, overrides or ())).run(stop)


@app.command()
def check(
    config: ConfigFile,
    overrides: Overrides = None,
    seconds: Annotated[
        float | None,
        typer.Option(min=0.1, max=3600, help="How long to listen. Default: 5, or for a hammer, until three good hits."),
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 whenever the verdict is NOT READY.")] = False,
) -> None:
    """Check the config, listen to the sensor, and try the broker. Exits 1 on a sensor fault. Changes nothing."""
    from fleetform._daemon.checkup import check_agent
    from fleetform._daemon.config import load_agent_config

    loaded = load_agent_config(config, overrides or ())
    checkup = check_agent(loaded, seconds, tell=lambda line: print(printable(line), flush=True))
    rows = [("channel", "rms", "peak", "unit", "coherence", "")] + [
        (name, f"{rms:.4g}", f"{peak:.4g}", unit, "-" if coherence is None else f"{coherence:.2f}", fault or "ok")
        for name, unit, rms, peak, coherence, fault in checkup.channels
    ]
    print_table(list(checkup.findings.items()))
    print()
    print_table([(*levels, verdict) for *levels, _coherence, verdict in rows] if loaded.ambient else rows)
    if checkup.faulty or (strict and not checkup.ready):
        raise typer.Exit(1)
