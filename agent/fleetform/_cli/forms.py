"""Commands on a form file."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from fleetform._cli.options import FormFile, Inputs, Json, Magnitude, Phase
from fleetform._errors import InputError
from fleetform._terminal import print_table, printable

if TYPE_CHECKING:
    from fleetform import Form, Frf, Score

_log = logging.getLogger(__name__)


def score(
    form: FormFile, inputs: Inputs, as_json: Json = False, magnitude: Magnitude = None, phase: Phase = None
) -> None:
    """Judge FRFs against a form, each alone. A bad file is reported, the rest are scored, and the exit code is 2."""
    from fleetform import ReadOptions, load_form
    from fleetform._inputs.files import list_entries, read_entry

    loaded, errors = load_form(form), []

    @contextmanager
    def reporting() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(error)
            print(f"error: {error}", file=sys.stderr)

    entries, judged, novel, members = [], 0, 0, set()
    for each in inputs:
        with reporting():
            entries += list_entries(each)
    for entry in entries:
        with reporting():
            for frf in read_entry(entry, ReadOptions(magnitude=magnitude, phase=phase)):
                result = loaded.score(frf)
                print((_json_line if as_json else _plain_line)(frf, result))
                judged, novel = judged + 1, novel + result.novel
                members.add(frf.member)
    warn_of_newcomers(loaded, members)
    _log.info("%d of %d FRFs are novel: their negative log evidence is above its threshold", novel, judged)
    if errors:
        raise typer.Exit(2)


def warn_of_newcomers(form: "Form", members: Iterable[str]) -> None:
    """A misspelt or missing name would otherwise cost most of the sensitivity, unnoticed."""
    known = form.describe()["baselines"]
    if known and (strangers := sorted(name or "(no member named)" for name in set(members) - known.keys())):
        _log.warning(
            "judged against the fleet alone, which shows far less: %s. The form has baselines for %s",
            *(printable(", ".join(names[:8]) + ", …" * (len(names) > 8)) for names in (strangers, list(known))),
        )


def _json_line(frf: "Frf", result: "Score") -> str:
    import msgspec

    about = {"file": frf.source, "member": frf.member or None, "time": frf.time, "temperature_c": frf.temperature_c}
    return json.dumps(msgspec.to_builtins(about) | msgspec.to_builtins(result) | {"text": result.explain()})


def _plain_line(frf: "Frf", result: "Score") -> str:
    verdict, sign = ("NOVEL ", "> ") if result.novel else ("normal", "<=")
    numbers = f"{result.neg_log_evidence:9.1f} {sign} {result.threshold:<8.1f}"
    return printable(f"{verdict} {numbers} {frf.source}{f' ({frf.member})' if frf.member else ''}: {result.explain()}")


def inspect(form: FormFile, as_json: Json = False) -> None:
    """Show what a form holds, and how it was trained."""
    from fleetform import load_form

    description = load_form(form).describe()
    if as_json:
        print(json.dumps(description))
    else:
        print_description(description)


def print_description(form: dict[str, Any]) -> None:
    training = form["training"]
    members = f" of {training['members']} member(s)" if training["members"] else ""
    channels = (
        f"{name or 'unnamed'} [{unit or 'no unit'}]" for name, unit in zip(form["channels"], form["units"], strict=True)
    )
    rows = [
        ("method", f"{form['method']}, false-alarm rate {form['false_alarm_rate']:g}"),
        ("trained on", f"{training['frfs']} FRFs{members}"),
        ("channels", ", ".join(channels)),
        ("window", form["window"] or "not stated"),
    ]
    for band in form["bands"]:
        rows.append(
            ("band", "{low_hz:.5g} to {high_hz:.5g} Hz, {lines} lines {spacing_hz:.4g} Hz apart".format(**band))
        )
    for number, component in enumerate(form["components"]):
        modes = ("{natural_frequency_hz:.5g} Hz (ζ {damping_ratio:.2%})".format(**mode) for mode in component["modes"])
        rows.append((f"component {number}", f"weight {component['weight']:.2f}: {', '.join(modes)}"))
    if form["temperature_range_c"]:
        rows.append(("temperature", "{:.1f} to {:.1f} °C".format(*form["temperature_range_c"])))
    if form["baselines"]:
        rows.append(("baselines", f"{len(form['baselines'])} member(s)"))
    if training["metrics"]:
        rows.append(("fit", ", ".join(f"{name} {value:.3g}" for name, value in training["metrics"].items())))
    print_table(
        rows + [("note", note) for note in training["notes"]] + [("outlier", name) for name in training["outliers"]]
    )
