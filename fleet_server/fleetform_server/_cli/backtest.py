"""`fleetform backtest`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetform._cli.options import Inputs, Json, Magnitude, Phase, keep_inputs
from fleetform._terminal import print_table, printable
from fleetform_server._cli.progress import progress_bar
from fleetform_server._cli.train import Bands, Conditions, parse_range

if TYPE_CHECKING:
    from fleetform_server._backtest.summary import Backtest

_log = logging.getLogger(__name__)


def backtest(
    inputs: Inputs,
    band: Bands = None,
    condition: Conditions = None,
    learn_days: Annotated[float, typer.Option(metavar="N", help="Each member's first days are taken as healthy.")] = 14,
    retrain_days: Annotated[float, typer.Option(metavar="N", help="The days from one retrain to the next.")] = 7,
    as_json: Json = False,
    report: Annotated[Path | None, typer.Option(metavar="REPORT.html", help="Write a report with plots.")] = None,
    magnitude: Magnitude = None,
    phase: Phase = None,
) -> None:
    """Show the alarms that a history would have raised. It is replayed in time order, advisories included."""
    import msgspec

    from fleetform import ReadOptions
    from fleetform._files.atomic import write_file
    from fleetform._inputs.files import read_measurements
    from fleetform_server._backtest.backtest import run_backtest, schedule_of
    from fleetform_server._training.settings import parse_settings

    if report:
        keep_inputs(report, inputs)
    settings = parse_settings(
        {"bands": [parse_range("--band", text) for text in band or ()], "conditions": condition or ()}
    )
    schedule = schedule_of(learn_days, retrain_days)
    measurements = read_measurements(inputs, ReadOptions(magnitude=magnitude, phase=phase), settings.conditions)
    with progress_bar() as progress:
        result = run_backtest(measurements, settings, schedule, progress)
    for note in result.notes:
        _log.info("%s", printable(note))
    if as_json:
        for event in result.events:
            print(msgspec.json.encode(event).decode())
        _log.info("%s", result.headline())
    else:
        _print_result(result)
    if report:
        from fleetform_server._web.backtest_report import make_backtest_report

        write_file(
            report, make_backtest_report(result, ", ".join(each.name for each in inputs[:3])).encode(errors="replace")
        )
        _log.info("wrote %s", report)


def _print_result(result: "Backtest") -> None:
    from fleetform._files.times import utc_text

    if result.events:
        print_table([(utc_text(each.time), each.member or each.group, each.summary()) for each in result.events])
        print()
    heading = ("member", "group", "days judged", "alarms", "time in alarm", "advisories", "time advised")
    rows = [
        (
            each.member,
            each.group or "-",
            f"{each.days_judged:.1f}",
            each.alarms,
            f"{each.share_in_alarm:.1%}",
            each.advisories,
            f"{each.share_advised:.1%}",
        )
        for each in result.members
    ]
    print_table([heading, *rows])
    print(f"\n{result.headline()}")
