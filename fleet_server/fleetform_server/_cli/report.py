"""`fleetform report`."""

from pathlib import Path
from typing import Annotated

import typer

from fleetform._cli.forms import warn_of_newcomers
from fleetform._cli.options import FormFile, Magnitude, Output, Phase, keep_inputs


def report(
    form: FormFile,
    output: Output,
    inputs: Annotated[
        list[Path] | None, typer.Argument(metavar="[INPUT]...", help="FRF files, folders or manifests.")
    ] = None,
    magnitude: Magnitude = None,
    phase: Phase = None,
) -> None:
    """Write one self-contained HTML file with a form, and FRFs scored and drawn over it."""
    from fleetform import ReadOptions, load_form, read_frfs
    from fleetform._files.atomic import write_file
    from fleetform_server._web.report import make_report

    keep_inputs(output, [form, *(inputs or ())])
    loaded = load_form(form)
    frfs = list(read_frfs(*(inputs or ()), options=ReadOptions(magnitude=magnitude, phase=phase)))
    page = make_report(loaded, form.name, frfs)
    warn_of_newcomers(loaded, (frf.member for frf in frfs))
    write_file(output, page.encode(errors="replace"))
    print(f"wrote {output}")
