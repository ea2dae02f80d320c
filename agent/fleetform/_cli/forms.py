"""Commands on a form file."""

import json
import logging
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import typer

from fleetform._cli.options import FormFile, Inputs, Json, Magnitude, Phase
from fleetform._errors import InputError
from fleetform._signals.conditions import TEMPERATURE
from fleetform._terminal import printable

if TYPE_CHECKING:
    from fleetform import Form, ModeTable, Score

_log = logging.getLogger(__name__)


class About(NamedTuple):
    """What was judged: an FRF, or a `line` of a mode table."""

    file: str
    member: str | None
    time: datetime | None
    temperature_c: float | None
    line: int | None = None


def score(
    form: FormFile, inputs: Inputs, as_json: Json = False, magnitude: Magnitude = None, phase: Phase = None
) -> None:
    """Judge FRFs or a mode table's rows, each alone. A bad file is reported, the rest are scored, and it exits 2."""
    from fleetform import ReadOptions, load_form
    from fleetform._inputs.files import list_entries, mode_tables_in, read_entry, read_modes

    loaded, errors = load_form(form), []

    @contextmanager
    def reporting() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(error)
            print(f"error: {error}", file=sys.stderr)

    def judged(path: Path) -> Iterator[tuple[About, "Score"]]:
        for file in (tables := mode_tables_in(path)):
            with reporting():
                table = read_modes(file)
                yield from zip(_about_rows(table), loaded.score_modes(table), strict=True)
                _warn_of_unknown_conditions(loaded, table)
        for entry in () if tables else list_entries(path):
            with reporting():
                for frf in read_entry(entry, ReadOptions(magnitude=magnitude, phase=phase)):
                    yield About(frf.source, frf.member or None, frf.time, frf.temperature_c), loaded.score(frf)

    count, novel, members = 0, 0, set()
    for each in inputs:
        with reporting():
            for about, result in judged(each):
                print((_json_line if as_json else _plain_line)(about, result))
                count, novel = count + 1, novel + result.novel
                members.add(about.member or "")
    warn_of_newcomers(loaded, members)
    if count:
        _log.info("%d of %d measurement(s) are novel, with a negative log evidence above its threshold", novel, count)
    if errors:
        raise typer.Exit(2)


def _about_rows(table: "ModeTable") -> Iterator[About]:
    temperatures = table.conditions.get(TEMPERATURE, [math.nan] * len(table))
    for member, time_s, celsius, line in zip(table.named_members, table.time_s, temperatures, table.lines, strict=True):
        time = None if math.isnan(time_s) else datetime.fromtimestamp(time_s, UTC)
        yield About(table.source, member, time, None if math.isnan(celsius) else float(celsius), int(line))


def warn_of_newcomers(form: "Form", members: Iterable[str]) -> None:
    """A misspelt or missing name would otherwise cost most of the sensitivity, unnoticed."""
    known = form.describe()["baselines"]
    if known and (strangers := sorted(name or "(no member named)" for name in set(members) - known.keys())):
        _log.warning(
            "judged against the fleet alone, which shows far less: %s. The form has baselines for %s; "
            "name the member in a manifest or a table's column, or with `frf --member`",
            *(printable(", ".join(names[:8]) + ", …" * (len(names) > 8)) for names in (strangers, list(known))),
        )


def _warn_of_unknown_conditions(form: "Form", table: "ModeTable") -> None:
    from fleetform._form.service.model import ServiceModel
    from fleetform._modes.table import conditions_besides

    known = [curve.name for curve in form.model.law.curves.values()] if isinstance(form.model, ServiceModel) else []
    if unknown := conditions_besides(table, known):
        _log.warning(
            "the form does not allow for %s; if that moves the modes, train a form with --condition",
            printable(", ".join(unknown)),
        )


def _json_line(about: About, result: "Score") -> str:
    import msgspec

    fields = {name: value for name, value in about._asdict().items() if name != "line" or value}
    return json.dumps(msgspec.to_builtins(fields) | msgspec.to_builtins(result) | {"text": result.explain()})


def _plain_line(about: About, result: "Score") -> str:
    verdict, sign = ("NOVEL ", "> ") if result.novel else ("normal", "<=")
    numbers = f"{result.neg_log_evidence:9.1f} {sign} {result.threshold:<8.1f}"
    place = about.file + (f", line {about.line}" if about.line else "") + (f" ({about.member})" if about.member else "")
    factor = f" [{result.factor}]" if result.factor else ""  # whose numbers these are
    return printable(f"{verdict} {numbers} {place}: {result.explain()}{factor}")


def inspect(form: FormFile, as_json: Json = False) -> None:
    """Show what a form holds, and how it was trained."""
    from fleetform import load_form
    from fleetform._cli.description import print_description

    description = load_form(form).describe()
    if as_json:
        print(json.dumps(description))
    else:
        print_description(description)
