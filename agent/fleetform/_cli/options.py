"""Arguments and habits that several commands share."""

import logging
import signal
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from fleetform._errors import InputError

Inputs = Annotated[list[Path], typer.Argument(metavar="INPUT...", help="FRF files, folders of them, or manifests.")]
FormFile = Annotated[Path, typer.Argument(metavar="FORM", help="A form file, from `fleetform train`.")]
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="Where to write.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key of the config. Repeats.")
]
Magnitude = Annotated[
    Literal["db", "linear"] | None, typer.Option(help="The magnitudes' scale, if a table does not say.")
]
Phase = Annotated[Literal["deg", "rad"] | None, typer.Option(help="The phases' unit, if a table does not say.")]


def group(help_text: str | None = None) -> typer.Typer:
    """Plain help keeps the start quick, since it imports no `rich`."""
    return typer.Typer(
        help=help_text,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        add_completion=False,
        no_args_is_help=True,
    )


def keep_inputs(output: Path, inputs: Sequence[Path]) -> None:
    if output.exists() and any(each.exists() and output.samefile(each) for each in inputs):
        raise InputError(f"{output} is an input too, and would be overwritten; choose another output")


def as_daemon() -> threading.Event:
    """Log with times, and return an event that SIGTERM and Ctrl-C set."""
    for handler in logging.getLogger().handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # Setting an event takes a lock, which the interrupted thread may hold.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def printable(text: str) -> str:
    """Text from elsewhere, without the control characters that would steer a terminal."""
    return "".join(each if each.isprintable() else "?" for each in text)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
