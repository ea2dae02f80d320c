"""What a member's page shows of its latest measurement."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from fleetform._errors import InputError
from fleetform._form.form import Form
from fleetform._form.score import Score
from fleetform._form.service.model import ServiceModel
from fleetform._modes.ambient.features import identify_bands, shared_channels
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform_server._web import figures
from fleetform_server._web.ambient_figures import fit_figures, shape_figures
from fleetform_server._web.followed import Followed, follow_nearest
from fleetform_server._web.plotly import Figure
from fleetform_server._web.query import Query, chosen_number


class Unmeasured(NamedTuple):
    number: int
    usual_hz: float
    reason: str


class Latest(NamedTuple):
    """`band` and `channel` are the chosen ones. Without a form there are no bands."""

    bands: list[str]
    band: int
    channels: list[str]
    channel: int
    figures: list[Figure]
    followed: Sequence[Followed] = ()
    unmeasured: Sequence[Unmeasured] = ()


def latest_of(measured: Frf | Spectrum, form: Form | None, score: Score | None, query: Query) -> Latest:
    with suppress(InputError):  # it was scored by a form that this database does not hold
        if form and isinstance(form.model, ServiceModel) and form.model.ambient:
            if isinstance(measured, Spectrum):
                return _spectrum_with_fit(measured, form, form.model, score, query)
        elif form and isinstance(measured, Frf):
            return _frf_over_form(measured, form, score, query)
    row = chosen_number(query, "channel", 0, len(measured.channels))
    return Latest([], 0, list(measured.channels), row, figures.overview(measured, row, None))


def _band_names(form: Form) -> list[str]:
    return [f"{each[0]:.3g}–{each[-1]:.3g} Hz" for each in form.model.grid.bands]


def _frf_over_form(frf: Frf, form: Form, score: Score | None, query: Query) -> Latest:
    grid, (likely, near_hz) = form.model.grid, figures.focus(form, score)
    present = [int(each) for each in grid.cut(frf, partial=True)[0].present]
    band = chosen_number(query, "band", likely, len(grid.bands))
    choice = chosen_number(query, "channel", 0, len(present))
    names = [grid.channels[each] for each in present]
    row = frf.channels.index(names[choice]) if names[choice] in frf.channels else 0
    plots = figures.against_form(frf, form, band, present[choice]) + figures.overview(frf, row, form)
    near_hz = near_hz if near_hz and band == likely else float(grid.bands[band].mean())
    return Latest(_band_names(form), band, names, choice, plots, follow_nearest(form, near_hz))


def _spectrum_with_fit(
    spectrum: Spectrum, form: Form, model: ServiceModel, score: Score | None, query: Query
) -> Latest:
    found = identify_bands(model.grid.channels, model.ambient, spectrum)
    known, rows = shared_channels(model.grid.channels, spectrum.channels, spectrum.label)
    names = [spectrum.channels[row] for row in rows]
    band = chosen_number(query, "band", figures.focus(form, score)[0], len(found))
    choice = chosen_number(query, "channel", 0, len(rows))
    first = 1 + sum(len(each.missing) for each in found[:band])
    mode_numbers = range(first, first + len(found[band].missing))
    plots = [
        *figures.overview(spectrum, rows[choice], form),
        *fit_figures(found[band], mode_numbers),
        *shape_figures(found[band], mode_numbers, names, model.ambient[band].shapes[:, known]),
    ]
    reasons = (reason for each in found for reason in each.missing)
    unmeasured = [
        Unmeasured(number, float(usual_hz), reason)
        for number, (usual_hz, reason) in enumerate(zip(model.natural_hz, reasons, strict=True), 1)
        if reason
    ]
    followed = [Followed(model.natural_hz, number) for number in mode_numbers]
    return Latest(_band_names(form), band, names, choice, plots, followed, unmeasured)
