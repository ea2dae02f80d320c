"""Commands on recordings."""

import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from fleetform._cli.options import Output, keep_inputs

_log = logging.getLogger(__name__)


def frf(
    recording: Annotated[Path, typer.Argument(help="A file of time data.")],
    force: Annotated[str, typer.Option(metavar="CH", help="The input channel: a name, or a number from 1.")],
    response: Annotated[list[str], typer.Option(metavar="CH", help="A response channel. Repeats.")],
    output: Output,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sample rate, if the file has none.")] = None,
    block: Annotated[int, typer.Option(metavar="N", help="Samples in a block.")] = 16384,
    overlap: Annotated[float, typer.Option(metavar="FRACTION", help="Overlap of the blocks.")] = 0.0,
    window: Annotated[str, typer.Option(help="hann, hamming, blackman, flattop or rectangular.")] = "hann",
    estimator: Annotated[Literal["h1", "h2"], typer.Option(help="h2 suits noise on the force.")] = "h1",
) -> None:
    """Estimate an FRF and its coherence from a recording."""
    from fleetform import estimate_frf, read_recording
    from fleetform._files.tables import write_frf_table

    keep_inputs(output, [recording])
    settings = {"block": block, "overlap": overlap, "window": window, "estimator": estimator}
    result = estimate_frf(read_recording(recording), force, response, rate, **settings)
    write_frf_table(result, output)
    _log.info("wrote %s: lines %.4g Hz apart, %.3g effective averages", output, result.frequency_hz[1], result.averages)
    if result.averages == 1:
        _log.warning("one block always gives a coherence of 1; use a smaller --block to learn the noise")
