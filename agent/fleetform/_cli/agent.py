"""`fleetform agent`."""

from fleetform._cli.options import ConfigFile, Overrides, as_daemon, group

app = group("The daemon on a member.")


@app.command()
def run(config: ConfigFile, overrides: Overrides = None) -> None:
    """Measure, score, raise alarms and publish, until stopped."""
    stop = as_daemon()
    from fleetform._daemon.agent import Agent
    from fleetform._daemon.config import load_agent_config

    Agent(load_agent_config(config, overrides or ())).run(stop)
