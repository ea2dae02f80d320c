"""Printing what a form holds."""

from typing import Any

from fleetform._terminal import print_table

_MEASUREMENTS = {"force": "FRFs", "ambient": "ambient spectra", "modes": "rows of a mode table"}


def print_description(form: dict[str, Any]) -> None:
    training = form["training"]
    members = f" of {training['members']} member(s)" if training["members"] else ""
    channels = (
        f"{name or 'unnamed'} [{unit or 'no unit'}]" for name, unit in zip(form["channels"], form["units"], strict=True)
    )
    rows = [
        ("method", f"{form['method']}, false-alarm rate {form['false_alarm_rate']:g}"),
        ("trained on", f"{training['frfs']} {_MEASUREMENTS[form['input']]}{members}"),
    ]
    if form["bands"]:
        rows += [("channels", ", ".join(channels)), ("window", form["window"] or "not stated")]
    for band in form["bands"]:
        rows.append(
            ("band", "{low_hz:.5g} to {high_hz:.5g} Hz, {lines} lines {spacing_hz:.4g} Hz apart".format(**band))
        )
    for number, component in enumerate(form["components"]):
        modes = (_mode_text(**mode) for mode in component["modes"])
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
    if form["service"]:
        _print_law(form["service"])


def _mode_text(natural_frequency_hz: float, damping_ratio: float | None) -> str:
    return f"{natural_frequency_hz:.5g} Hz" + ("" if damping_ratio is None else f" (ζ {damping_ratio:.2%})")


def _print_law(service: dict[str, Any]) -> None:
    def cells(percents: list[float], style: str = "+.3f") -> list[str]:
        return [f"{each:{style}}%" for each in percents]

    rows = [["change of frequency", "", *(f"{hz:.4g} Hz" for hz in service["natural_frequency_hz"])]]
    for effect in service["law"]:
        names = [effect["condition"], *[""] * (len(effect["values"]) - 1)]
        points = zip(names, effect["values"], effect["change_percent"], strict=True)
        rows += [[name, f"{value:.4g}", *cells(change)] for name, value, change in points]
    for lag in service["lags"]:
        rows.append([f"each °C warmer in the last {lag['hours']} h", "", *cells(lag["change_percent_per_c"], "+.4f")])
    for words, key in (
        ("scatter that is left", "scatter_percent"),
        ("of which sisters do not share", "own_scatter_percent"),
    ):
        rows += [[words, "", *cells(service[key], ".3f")]] if service[key] else []
    print()
    print_table(rows)
