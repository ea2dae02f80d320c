"""The `fleetform` command: its subcommands, its logging and its exit codes."""

import io
import logging
import os
import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from fleetform import _plugins
from fleetform._cli import agent, forms, plugins, server_commands, signals, watch
from fleetform._cli.options import group
from fleetform._errors import InputError, WorkError


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print(version("fleetform"))
        except PackageNotFoundError:
            print(version(_plugins.AGENT_ALONE))
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Vibration monitoring for fleets of nominally identical structures.

    New here? Try `fleetform demo`, or `fleetform example DIR`.
    """


def build() -> typer.Typer:
    app = group(_root.__doc__)
    app.callback()(_root)
    for command in (signals.frf, signals.convert, forms.score, forms.inspect, watch.watch, plugins.plugins):
        app.command()(command)
    app.add_typer(agent.app, name="agent")
    list(_plugins.call_each("commands", app=app))
    if find_spec("fleetform_server") is None:
        server_commands.add_stand_ins(app)
    return app


def main() -> None:
    # The matrices are small: more BLAS threads would only cost an edge device memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows, or an old locale, has no ζ
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    for package in ("fleetform", "fleetform_plugins", "fleetform_server"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        build()(prog_name="fleetform")
    except (InputError, WorkError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        print(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, FileNotFoundError | FileExistsError | NotADirectoryError) else 1)
