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
        list[Path] | None, typer.Argument(metavar="[INPUT]...", help="FRF files, folders, manifests or mode tables.")
    ] = None,
    magnitude: Magnitude = None,
    phase: Phase = None,
) -> None:
    """Plot a form and its scores in one HTML file. It takes FRFs, or a mode table's rows."""
    from fleetform import ModeTable, ReadOptions, load_form
    from fleetform._files.atomic import write_file
    from fleetform._inputs.files import read_measurements
    from fleetform_server._web.report import make_report
    from fleetform_server._web.table_report import make_table_report

    keep_inputs(output, [form, *(inputs or ())])
    loaded = load_form(form)
    measurements = read_measurements(inputs, ReadOptions(magnitude=magnitude, phase=phase)) if inputs else []
    if isinstance(measurements, ModeTable):
        page, members = make_table_report(loaded, form.name, measurements), measurements.named_members.tolist()
    else:
        frfs = list(measurements)
        page, members = make_report(loaded, form.name, frfs), [frf.member for frf in frfs]
    warn_of_newcomers(loaded, members)
    write_file(output, page.encode(errors="replace"))
    print(f"wrote {output}")
