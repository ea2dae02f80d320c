"""`fleetform example`."""

from pathlib import Path
from typing import Annotated

import typer

from fleetform._terminal import printable
from fleetform_server._cli.shell import shell_word

_NEXT = (
    "fleetform train healthy/ -o blades.form",
    "fleetform score blades.form today/",
    "fleetform backtest winter.csv --condition rotor_rpm --report winter.html",
)


def example(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")]) -> None:
    """Write a small simulated data set to learn on. It is a rotor's winter, with ice and one crack."""
    from fleetform_server._example.folder import write_example

    if write_example(folder):
        print(printable(f"Wrote a simulated rotor's winter to {folder}."))
    else:
        print(printable(f"{folder} holds the example already, so nothing was written."))
    print("Its README.md says what each file is, and what really happened. Try this next:\n")
    for command in (f"cd {shell_word(folder)}", *_NEXT):
        print(f"  {command}")
