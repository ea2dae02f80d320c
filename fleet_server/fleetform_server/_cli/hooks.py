"""How the server adds its commands."""

import typer

from fleetform import hookimpl
from fleetform_server._cli import backtest, demo, example, modes, report, server, site, train


@hookimpl
def fleetform_commands(app: typer.Typer) -> None:
    for command in (example.example, modes.modes, train.train, backtest.backtest, report.report, site.init, demo.demo):
        app.command()(command)
    app.add_typer(server.app, name="server")
    app.add_typer(site.app, name="site")
