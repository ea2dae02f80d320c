import re
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import asdict
from msgspec.structs import replace as changed
from prometheus_client.parser import text_string_to_metric_families

from fleetform._files.form_file import FORMAT, encode_form
from fleetform._form.score import ModeChange
from fleetform._messages.payloads import Advisory, Status, now
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.server import Server
from fleetform_server._store.forms import add_form
from fleetform_server._web import figures
from fleetform_server._web.app import serving
from fleetform_server._web.followed import follow_nearest
from fleetform_server._web.report import make_report
from support.messages import alarm, frf_message, put
from support.site import server_table

NASTY = "<b>ice</b> <img src=x onerror=alert(1)>"


def advisory(member, group, cause="ice"):
    told = alarm(member, "raised" if cause else "cleared", text=NASTY, severity="warning")
    return Advisory(**asdict(told) | {"kind": "shared"}, group=group, cause=cause)


@pytest.fixture
def iced(tmp_path, service_form, blades, rng):
    """The address of a dashboard on which b0, b1 and b2 are under an advisory, and b2 has a released agent."""
    config = parse_server_config(server_table(broker={"tls": False}), tmp_path)
    messages = [
        Status(member=name, online=True, state="monitoring", form_version=1, group=group, form_format=form_format)
        for name, group, form_format in (
            ("b0", "r1", FORMAT),
            ("b1", "r1", FORMAT),
            ("b2", "r1", 1),
            ("b3", "r2", FORMAT),
        )
    ]
    for hour in range(6):
        conditions = {"rotor_rpm": 10.0 + hour, NASTY: 1.0, "temperature_c@3h": 4.0}
        frf = replace(blades[0].measure(rng), conditions=conditions)
        score = service_form.score(frf)
        modes = (changed(score.modes[0], against_sisters_percent=0.02, against_sisters_sd_percent=0.03), score.modes[1])
        score = changed(
            score, modes=modes, sisters=("b1",), conditions_missing=("pitch",), conditions_outside_range=("rotor_rpm",)
        )
        time = now() + timedelta(hours=hour - 6)
        messages.append(frf_message(frf, score=score, form_version=1, conditions=conditions, time=time))
    with closing(config.open_database()) as database:
        with database.write() as connection:
            add_form(connection, encode_form(service_form), None, now())
        put(database, [*messages, advisory("b3", "r2"), advisory("b3", "r2", None), advisory("b1", "r1")])
        with serving(Server(config, database), "--set") as address:
            yield address


def test_the_pages_show_advisories_sisters_conditions_and_the_law(iced, page):
    page.goto(iced)
    assert (page.inner_text("main").count(NASTY), page.locator(".advice a").count()) == (1, 3)
    assert (page.locator("tbody .badge.healthy").count(), page.locator(".badge.alarm, img").count()) == (4, 0)
    assert page.locator("tr:has(.badge.upgrade) a").all_text_contents() == ["b2"]

    page.locator(".advice").get_by_role("link", name="b0").click()
    page.locator("#conditions figure:last-child .ytitle").wait_for()
    assert NASTY in page.inner_text(".advice") and NASTY in page.inner_text("#advisory-log")
    sisters = [" ".join(each.split()) for each in page.locator("#sisters tbody tr").all_inner_texts()]
    assert sisters == ["b1 ✓ healthy ✓ counted", "b2 ✓ healthy not counted"]
    conditions = " ".join(page.inner_text("#present-conditions").split())
    assert "rotor_rpm 15 ◆ outside the trained range" in conditions and "pitch ◆ missing" in conditions
    assert "+0.02 ± 0.03 %" in page.inner_text("#summary")
    assert "Natural frequency against rotor_rpm" in page.locator("figcaption").all_text_contents()
    assert "3h" not in page.inner_text("main") and not page.locator(".verdict, img").count()

    assert "agent is due an upgrade" in page.request.get(f"{iced}members/b2").text()
    page.get_by_role("link", name="Forms").click()
    page.locator(".plot .ytitle").wait_for()
    assert page.locator("figcaption").all_text_contents() == ["The law of temperature"]

    def ask(path):
        return page.request.get(f"{iced}api/v1/{path}").json()

    assert [(each["group"], each["cause"]) for each in ask("advisories")["advisories"]] == [
        ("r1", "ice"),
        ("r2", None),
        ("r2", "ice"),
    ]
    assert (len(ask("advisories?group=r2")["advisories"]), ask("alarms")["alarms"]) == (2, [])
    families = text_string_to_metric_families(page.request.get(f"{iced}metrics").text())
    assert [each[:3] for family in families for each in family.samples if "advisor" in each.name] == [
        ("fleetform_advisories", {}, 1),
        ("fleetform_group_advisory", {"group": "r1"}, 1),
        ("fleetform_group_advisory", {"group": "r2"}, 0),
    ]
    page.goto("about:blank")


def test_a_report_draws_frfs_over_a_form_that_knows_service(service_form, blades, rng):
    html = make_report(service_form, "f", [blades[0].measure(rng, drop=0.01), blades[7].measure(rng)])
    assert (html.count("<figcaption>Real part"), html.count("<figcaption>The law of temperature")) == (2, 1)


def test_frfs_of_one_time_go_by_their_numbers_in_a_report_and_get_two_hours_on_a_page(service_form, blades, rng):
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    frfs = [replace(blades[0].measure(rng), time=noon) for _ in range(2)]
    assert "Time (UTC)" not in make_report(service_form, "f", frfs)
    assert "Time (UTC)" in make_report(service_form, "f", [frfs[0], replace(frfs[1], time=now())])
    (plot,) = figures.history([figures.Point(noon, {}, service_form.score(frfs[0]))], ())
    assert [each[:16] for each in plot.spec["layout"]["xaxis"]["range"]] == ["2026-01-01 11:00", "2026-01-01 13:00"]


def test_a_change_that_rounds_to_zero_has_no_sign(service_form, blades, rng, monkeypatch):
    score = service_form.score(frf := blades[0].measure(rng))
    small = {"frequency_change_percent": -0.004, "frequency_sd_percent": 0.05, "damping_sd_percent": 5.0}
    modes = tuple(changed(score.modes[0], **small, damping_change_percent=each) for each in (-0.4, -0.6, 0.6))
    monkeypatch.setattr(type(service_form), "score", lambda *_: changed(score, modes=modes))
    cells = re.findall(r">(\S+ ± \S+) %<", make_report(service_form, "f", [frf]))
    assert cells == ["0.00 ± 0.05", "0 ± 5", "0.00 ± 0.05", "-1 ± 5", "0.00 ± 0.05", "+1 ± 5"]


def test_no_neighbour_is_plotted_for_a_mode_that_was_not_found(service_form, blades, rng):
    whole = service_form.score(blades[0].measure(rng))
    lacking = changed(whole, modes=(ModeChange(78.0, 0.0, 0.1),), missing_modes=(1,))
    points = [figures.Point(number, {"load": 1.0}, score) for number, score in enumerate((whole, lacking))]
    (plot,) = figures.against_condition(points, follow_nearest(service_form, 51.0), "load")
    assert [hz for trace in plot.spec["data"] for hz in trace["y"]] == [pytest.approx(51.3, rel=0.05)]
