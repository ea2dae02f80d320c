"""Commands that turn one file into another."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from fleetform._cli.options import Hammer, Magnitude, Output, Phase, keep_inputs
from fleetform._errors import InputError

if TYPE_CHECKING:
    from fleetform import Frf, Recording

Quantity = Literal["receptance", "mobility", "accelerance"]
To = Annotated[Quantity | None, typer.Option(help="Convert the FRF to this quantity.")]
From = Annotated[Quantity | None, typer.Option("--from", help="What the FRF is, if its units do not say.")]
_UFF = (".uff", ".unv")
_log = logging.getLogger(__name__)


def frf(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDING...", help="A file of time data. With --hammer, also several, or a folder."),
    ],
    force: Annotated[str, typer.Option(metavar="CH", help="The input channel: a name, or a number from 1.")],
    response: Annotated[list[str], typer.Option(metavar="CH", help="A response channel. Repeats.")],
    output: Output,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sample rate, if the file has none.")] = None,
    block: Annotated[
        int | None, typer.Option(metavar="N", help="Samples in a block. Default: 16384, or what suits a hammer's hits.")
    ] = None,
    hammer: Hammer = False,
    overlap: Annotated[float, typer.Option(metavar="FRACTION", help="Overlap of the blocks.")] = 0.0,
    window: Annotated[str, typer.Option(help="hann, hamming, blackman, flattop or rectangular.")] = "hann",
    estimator: Annotated[Literal["h1", "h2"], typer.Option(help="h2 suits noise on the force.")] = "h1",
    member: Annotated[str, typer.Option(metavar="ID", help="Whose FRF it is, for `train` and `score`.")] = "",
    temperature_c: Annotated[float | None, typer.Option(metavar="DEGREES", help="Its temperature, likewise.")] = None,
    to: To = None,
    source: From = None,
) -> None:
    """Estimate an FRF and its coherence from a recording. Writes an FRF table, or UFF to .uff or .unv."""
    from fleetform import estimate_frf, read_recording
    from fleetform._signals.recording import check_hammer_options

    keep_inputs(output, recordings)
    if hammer:
        from fleetform._signals.hammer.recordings import hammer_frf

        check_hammer_options(overlap, window)
        result = hammer_frf(_read_hits(recordings, output), force, response, rate, block, estimator)
    elif len(recordings) > 1 or recordings[0].is_dir():
        raise InputError("an FRF is made from one file; name one, or add --hammer if each file holds a hit")
    else:
        recording = read_recording(recordings[0])
        result = estimate_frf(
            recording, force, response, rate, block=block, overlap=overlap, window=window, estimator=estimator
        )
    _write_frf(replace(result, member=member, temperature_c=temperature_c), output, to, source)
    _tell_of(result, output, hammer)


def _read_hits(paths: list[Path], output: Path) -> list["Recording"]:
    """FRFs in a folder are passed over, since an earlier result may lie there."""
    from fleetform import Recording, read_recording
    from fleetform._inputs.files import list_sources, read_file

    found: dict[Path, Recording] = {}
    for path in paths:
        if not path.is_dir():
            found[path.resolve()] = read_recording(path)
            continue
        contents = {entry.path.resolve(): read_file(entry.path, None) for entry in list_sources(path)}
        if not (recordings := {file: each for file, each in contents.items() if isinstance(each, Recording)}):
            raise InputError(f"{path} holds no time data; name the folder with the hits")
        found |= recordings
    keep_inputs(output, list(found))
    return list(found.values())


def _tell_of(result: "Frf", output: Path, hammer: bool) -> None:
    from fleetform._signals.windows import decay_per_s

    averages = f"{result.averages:.0f} hit(s) averaged" if hammer else f"{result.averages:.3g} effective averages"
    _log.info("wrote %s: lines %.4g Hz apart, %s", output, result.frequency_hz[1], averages)
    if decay := decay_per_s(result.window):
        _log.info(
            "the response outlasts the block, so an exponential window of %g/s lowers and widens the peaks; "
            "the FRF records that, and fleetform takes it off the damping",
            decay,
        )
    if result.averages == 1:
        remedy = "give more hits" if hammer else "use a smaller --block"
        _log.warning("one block always gives a coherence of 1; %s to learn the noise", remedy)


def convert(
    file: Annotated[Path, typer.Argument(help="A file of FRFs or of time data.")],
    output: Output,
    to: To = None,
    source: From = None,
    magnitude: Magnitude = None,
    phase: Phase = None,
) -> None:
    """Write a file in another format. Its first FRF goes to an FRF table, .uff or .unv, and time data to CSV."""
    from fleetform import ReadOptions, Recording
    from fleetform._files.tables import write_recording
    from fleetform._inputs.files import read_file

    keep_inputs(output, [file])
    content = read_file(file, ReadOptions(magnitude=magnitude, phase=phase))
    if not isinstance(content, Recording):
        _write_frf(content[0], output, to, source)
        _log.info(
            "wrote %s: FRF 1 of %d, with %d channel(s) and %d lines", output, len(content), *content[0].values.shape
        )
    elif to or source or output.suffix.lower() in _UFF:
        raise InputError(
            f"{file} holds time data, which is written as CSV and as it is; make an FRF with `fleetform frf`"
        )
    else:
        _log.info("wrote %s: %d samples of %s", output, write_recording(content, output), ", ".join(content.channels))


def _write_frf(result: "Frf", output: Path, to: Quantity | None, source: Quantity | None) -> None:
    from fleetform._files.tables import write_frf_table
    from fleetform._files.uff import write_uff
    from fleetform._signals.units import as_quantity

    if source and not to:
        raise InputError("--from says what to convert from; add --to")
    (write_uff if output.suffix.lower() in _UFF else write_frf_table)(
        as_quantity(result, to, source) if to else result, output
    )
