"""What the server's commands say on a device that has the agent alone."""

import typer

from fleetform._errors import InputError

NAMES = ("example", "modes", "train", "backtest", "report", "init", "demo", "server", "site")
_ANY_ARGUMENTS = {"allow_extra_args": True, "ignore_unknown_options": True}


def add_stand_ins(app: typer.Typer) -> None:
    """A plugin's command of the same name stays."""
    taken = {each.name or getattr(each.callback, "__name__", "") for each in app.registered_commands}
    for name in NAMES:
        if name not in taken:
            app.command(name, hidden=True, add_help_option=False, context_settings=_ANY_ARGUMENTS)(_refuse)


def _refuse(context: typer.Context) -> None:
    raise InputError(
        f"`fleetform {context.info_name}` needs the complete install, and this is the agent alone; run it on the "
        "server, or `pip uninstall fleetform-agent` and then `pip install .` in a clone of the repository"
    )
