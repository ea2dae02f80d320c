from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as changed

from fleetform import InputError
from fleetform._files.form_file import encode_form
from fleetform._form.score import ModeChange
from fleetform._messages.payloads import FrfMessage, measured_fields, now
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.server import Server
from fleetform_server._store.forms import add_form
from fleetform_server._web import pages
from fleetform_server._web.followed import Followed
from fleetform_server._web.report import make_report
from fleetform_server._web.view import View
from support.ambient import ambient_config, spectra, trained
from support.messages import put
from support.site import server_table


@pytest.fixture(scope="module")
def form(tmp_path_factory):
    return trained(ambient_config(tmp_path_factory.mktemp("ambient")), bands=((4.8, 6.5), (13.5, 18)))


def message_of(spectrum, member, form=None):
    return FrfMessage(
        **measured_fields(spectrum),
        **{name: getattr(spectrum, name) for name in ("time", "channels", "units", "averages", "conditions")},
        id=f"{member} {spectrum.time}",
        member=member,
        sequence=1,
        first_line=round(spectrum.frequency_hz[0] / spectrum.spacing_hz),
        spacing_hz=spectrum.spacing_hz,
        form_version=1 if form else None,
        score=form.score(spectrum) if form else None,
    )


def with_tone(spectrum, hz):
    values = spectrum.values.copy()
    values[np.searchsorted(spectrum.frequency_hz, hz)] *= 300
    return replace(spectrum, values=values)


@pytest.fixture
def view(tmp_path, form):
    windy = [with_tone(each, 17) for each in spectra(ambient_config(tmp_path), 3)]
    (calm,) = spectra(ambient_config(tmp_path, wind=0), 1)
    messages = [message_of(each, "windy", form) for each in windy]
    messages += [message_of(windy[0], "new"), message_of(calm, "calm", form)]
    messages += [message_of(windy[0].only([1]), "lone", form)]
    config = parse_server_config(server_table(broker={"tls": False}), tmp_path)
    with closing(config.open_database()) as database:
        with database.write() as connection:
            add_form(connection, encode_form(form), None, now())
        put(database, messages)
        yield View(Server(config, database))


def test_the_pages_show_spectra_fits_shapes_and_what_was_not_measured(view):
    shown = {name: pages.member_page(view, {"band": "1"}, name) for name in ("new", "windy", "calm", "lone")}
    assert "Whole spectrum<" in shown["new"]
    for part in ("bands shaded", "Mode 2 at 1", '"left out"', "Shape of mode 2", "Natural frequency over time"):
        assert part in shown["windy"]
    assert shown["calm"].count("was not measured: not excited") == 2
    assert "<dt>Evidence" not in shown["calm"] and "badge fault" not in shown["calm"]
    assert "Mode 2 at 1" in shown["lone"] and "Shape of" not in shown["lone"]
    for html in (*shown.values(), pages.fleet_page(view, {}), pages.forms_page(view, {})):
        assert "FRF" not in html and "oherence" not in html


def test_a_report_on_an_ambient_form_asks_for_a_mode_table(form, blades, rng):
    html = make_report(form, "f", [])
    assert "30 ambient spectra" in html and "No mode table was given" in html
    with pytest.raises(InputError, match="trained on ambient spectra"):
        make_report(form, "f", [blades[0].measure(rng)])


def test_a_mode_is_followed_by_its_number_and_into_other_forms(form, tmp_path):
    score = form.score(spectra(ambient_config(tmp_path), 1)[0])
    lower, upper = ModeChange(5.58, 0.0, 0.1), ModeChange(5.61, 0.0, 0.1)  # both nearer the first's usual frequency
    first, second = (Followed(np.array([5.6, 5.7]), number) for number in (1, 2))
    assert second.found_in(changed(score, modes=(lower, upper))) == upper
    assert first.found_in(changed(score, modes=(upper,), missing_modes=(1,))) is None
    assert first.found_in(changed(score, modes=(ModeChange(2.0, 0.0, 0.1), lower))) == lower
    assert second.found_in(changed(score, modes=(ModeChange(15.8, 0.0, 0.1),))) is None
