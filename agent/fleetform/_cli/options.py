"""Arguments that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from fleetform._errors import InputError

Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="FRF files, folders of them, manifests, or mode tables.")
]
FormFile = Annotated[Path, typer.Argument(metavar="FORM", help="A form file, from `fleetform train`.")]
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="Where to write.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Hammer = Annotated[bool, typer.Option("--hammer", help="The force is a hammer's: average one block for each good hit.")]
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
