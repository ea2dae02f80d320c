"""`fleetform train`."""

import logging
from typing import Annotated, Literal

import typer

from fleetform._cli.options import Inputs, Magnitude, Output, Phase, keep_inputs
from fleetform._errors import InputError
from fleetform_server._cli.progress import progress_bar

Bands = Annotated[
    list[str] | None, typer.Option(metavar="LO:HI", help="A band in Hz. Repeats. Default: the clear resonances.")
]
Conditions = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A column to allow for besides temperature, such as rotor_rpm. Repeats."),
]
_log = logging.getLogger(__name__)


def train(
    inputs: Inputs,
    output: Output,
    band: Bands = None,
    condition: Conditions = None,
    method: Annotated[
        Literal["fleet", "omgp", "supervised", "single"], typer.Option(help="All but fleet are the paper's.")
    ] = "fleet",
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
    """Fit a form to healthy FRFs, or to a mode table."""
    from fleetform import ReadOptions, save_form
    from fleetform._cli.description import print_description
    from fleetform._inputs.files import read_measurements
    from fleetform_server._training.settings import parse_settings
    from fleetform_server._training.train import fit_form

    keep_inputs(output, inputs)
    chosen = {
        "method": method,
        "bands": [parse_range("--band", text) for text in band or ()],
        "conditions": condition or (),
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
        "bounds": {name: parse_range(f"--bound {name}", text) for name, text in _pairs(bound)},
        "starts": {name: _numbers(f"--start {name}", text, ",") for name, text in _pairs(start)},
    }
    settings = parse_settings(chosen)
    measurements = read_measurements(inputs, ReadOptions(magnitude=magnitude, phase=phase), settings.conditions)
    with progress_bar() as progress:
        form = fit_form(measurements, settings, progress)
    save_form(form, output)
    print_description(form.describe())
    _log.info("wrote %s", output)


def _pairs(arguments: list[str] | None) -> list[tuple[str, str]]:
    return [(name, text) for name, _, text in (argument.partition("=") for argument in arguments or ())]


def _numbers(flag: str, text: str, separator: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(separator))
    except ValueError:
        raise InputError(f"{flag} takes numbers such as 48{separator}56.5, found {text!r}") from None


def parse_range(flag: str, text: str) -> tuple[float, ...]:
    if len(numbers := _numbers(flag, text, ":")) != 2:
        raise InputError(f"{flag} takes LO:HI, such as 48:56, found {text!r}")
    return numbers
