"""`fleetform modes`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetform._cli.options import Hammer, Magnitude, Output, Phase, keep_inputs
from fleetform._errors import InputError
from fleetform._terminal import printable
from fleetform_server._cli.progress import progress_bar
from fleetform_server._cli.train import Bands, parse_range

if TYPE_CHECKING:
    from fleetform_server._tracking.result import Tracking

_log = logging.getLogger(__name__)


def modes(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Recordings, FRF files, folders of them, or manifests.")
    ],
    output: Output,
    band: Bands = None,
    force: Annotated[
        str | None, typer.Option(metavar="CH", help="The force channel. Without one, a recording is ambient.")
    ] = None,
    hammer: Hammer = False,
    response: Annotated[
        list[str] | None, typer.Option(metavar="CH", help="A response channel. Repeats. Default: all.")
    ] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sample rate, if the files have none.")] = None,
    rpm: Annotated[
        float | None, typer.Option(metavar="N", help="The rotor's speed, where no manifest gives rotor_rpm.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PLOTS.html", help="Plot the spectra with their fits.")] = None,
    magnitude: Magnitude = None,
    phase: Phase = None,
) -> None:
    """Find the modes in recordings or FRFs. Their frequencies and damping are written as a mode table."""
    from fleetform import ReadOptions
    from fleetform._files.atomic import write_file
    from fleetform._files.mode_table import write_mode_table
    from fleetform._inputs.files import list_sources
    from fleetform_server._tracking.request import Request
    from fleetform_server._tracking.track import track

    request = Request(
        bands=tuple(
            sorted((low_hz, high_hz) for low_hz, high_hz in (parse_range("--band", each) for each in band or ()))
        ),
        force=force,
        hammer=hammer,
        responses=tuple(response or ()),
        rate_hz=rate,
        rpm=rpm,
        options=ReadOptions(magnitude=magnitude, phase=phase),
    )
    entries = [entry for path in inputs for entry in list_sources(path)]
    _check_outputs(output, plot, [*inputs, *(entry.path for entry in entries)])
    with progress_bar() as progress:
        tracking = track(entries, request, progress)
    write_mode_table(tracking.table(), output)
    _summarise(tracking, bands_were_chosen=not band)
    _log.info("wrote %s: %d row(s)", output, len(tracking.rows))
    if plot:
        from fleetform_server._web.modes_report import make_modes_report

        title = ", ".join(each.name for each in inputs[:3])
        write_file(plot, make_modes_report(tracking, title).encode(errors="replace"))
        _log.info("wrote %s", plot)
    for problem in tracking.problems:
        _log.error("error: %s", printable(problem))
    if tracking.problems:
        raise InputError(f"{len(tracking.problems)} of {len(entries)} inputs could not be used, and have no row")


def _check_outputs(output: Path, plot: Path | None, inputs: list[Path]) -> None:
    """Before the work, which may take hours."""
    from fleetform._files.table_output import require_table_name

    require_table_name(output)
    if plot and plot.resolve() == output.resolve():
        raise InputError(f"--plot and --output are both {output}; give each a file of its own")
    for path in filter(None, (output, plot)):
        keep_inputs(path, inputs)
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file to write")


def _summarise(tracking: "Tracking", bands_were_chosen: bool) -> None:
    if bands_were_chosen:
        _log.info("chose %s", " ".join(f"--band {low_hz:g}:{high_hz:g}" for low_hz, high_hz in tracking.bands))
    for summary in tracking.summaries():
        _log.info("%s", summary)
    if len(tracking.rows) > 1 and (untimed := sum(row.time is None for row in tracking.rows)):
        _log.info(
            "%d row(s) have no time, which a backtest needs; give a manifest with a `time` column, "
            "or name the files like 2026-03-14_09-30.csv",
            untimed,
        )
