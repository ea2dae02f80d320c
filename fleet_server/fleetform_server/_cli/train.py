"""`fleetform train`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from fleetform._cli.options import Inputs, Magnitude, Output, Phase, keep_inputs
from fleetform._errors import InputError


def train(
    inputs: Inputs,
    output: Output,
    band: Annotated[
        list[str] | None, typer.Option(metavar="LO:HI", help="A band in Hz. Repeats. Default: the clear resonances.")
    ] = None,
    method: Annotated[str, typer.Option(help="fleet, or the paper's omgp, supervised or single.")] = "fleet",
    components: Annotated[int | None, typer.Option(metavar="K", help="Components of the mixture.")] = None,
    modes: Annotated[
        int | None, typer.Option(metavar="M", help="Modes in each band. Default: its clear peaks.")
    ] = None,
    channel: Annotated[list[str] | None, typer.Option(metavar="CH", help="A channel to use. Repeats.")] = None,
    false_alarm_rate: Annotated[float, typer.Option(metavar="P", help="The share of healthy FRFs to flag.")] = 0.01,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same form.")] = 0,
    points: Annotated[int | None, typer.Option(metavar="N", help="Paper's methods: label N random points.")] = None,
    replicate: Annotated[
        int | None, typer.Option(metavar="N", help="Paper's methods: noisy copies of each FRF.")
    ] = None,
    noise: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="Paper's methods: the copies' noise, of the peak.")
    ] = None,
    restarts: Annotated[int | None, typer.Option(metavar="N", help="Paper's methods: starts to try.")] = None,
    bound: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LO:HI", help="Paper's methods: bound a parameter. Repeats.")
    ] = None,
    start: Annotated[
        list[str] | None, typer.Option(metavar="NAME=V[,V...]", help="Paper's methods: starting values. Repeats.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Processes. Default: all cores, for large work.")
    ] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Train on this Dask scheduler's cluster.")] = None,
    magnitude: Magnitude = None,
    phase: Phase = None,
) -> None:
    """Fit a form to healthy FRFs."""
    import msgspec

    from fleetform import ReadOptions, read_frfs, save_form
    from fleetform._cli.forms import print_description
    from fleetform_server._training.settings import Settings
    from fleetform_server._training.train import fit_form

    keep_inputs(output, inputs)
    chosen = {
        "method": method,
        "bands": [_range("--band", text) for text in band or ()],
        "channels": channel or (),
        "components": components,
        "modes": modes,
        "false_alarm_rate": false_alarm_rate,
        "seed": seed,
        "points": points,
        "replicate": replicate,
        "noise": noise,
        "restarts": restarts,
        "jobs": jobs,
        "dask": dask,
        "bounds": {name: _range(f"--bound {name}", text) for name, text in _pairs(bound)},
        "starts": {name: _numbers(f"--start {name}", text, ",") for name, text in _pairs(start)},
    }
    try:
        settings = msgspec.convert(chosen, Settings)
    except msgspec.ValidationError as error:
        raise InputError(f"{error}; see `fleetform train --help`") from None
    frfs = list(read_frfs(*inputs, options=ReadOptions(magnitude, phase)))
    with progress_bar() as progress:
        form = fit_form(frfs, settings, progress)
    save_form(form, output)
    print_description(form.describe())


def _pairs(arguments: list[str] | None) -> list[tuple[str, str]]:
    return [(name, text) for name, _, text in (argument.partition("=") for argument in arguments or ())]


def _numbers(flag: str, text: str, separator: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(separator))
    except ValueError:
        raise InputError(f"{flag} takes numbers such as 48{separator}56.5, found {text!r}") from None


def _range(flag: str, text: str) -> tuple[float, ...]:
    if len(numbers := _numbers(flag, text, ":")) != 2:
        raise InputError(f"{flag} takes LO:HI, such as 48:56, found {text!r}")
    return numbers


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on standard error for each stage. In a log it is drawn just at the stage's start and end."""
    import sys

    from tqdm import tqdm

    bars: dict[str, tqdm[Any]] = {}

    def close() -> None:
        for bar in bars.values():
            bar.close()

    def progress(stage: str, done: int, total: int) -> None:
        if stage not in bars:
            close()
            bars[stage] = tqdm(desc=stage, total=total, unit="", mininterval=0.1 if sys.stderr.isatty() else 60)
        bars[stage].update(done - bars[stage].n)

    try:
        yield progress
    finally:
        close()
