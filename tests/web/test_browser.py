import re
from dataclasses import replace

import pytest

from fleetform import save_form
from fleetform._files.tables import write_frf_table
from fleetform_server import train
from support.curves import blade_frf
from support.fleet import BANDS, measure
from support.processes import FLEETFORM, Daemon, fleetform, wait_for

NASTY = "=1+1 <img src=x onerror=alert(1)> \"q\" 'a' </script>"


def test_the_demo_from_healthy_to_alarm_to_acknowledgement(page, tmp_path):
    demo = Daemon([FLEETFORM, "demo"], tmp_path / "log").start()
    try:
        page.goto(wait_for(lambda: re.search(r"http://\S+", demo.log))[0])
        page.locator("tbody .badge.healthy").first.wait_for()
        page.locator("tbody tr:first-child:has(.badge.alarm)").get_by_role("link", name="blade-3").click()
        assert "Frequency of the" in page.locator(".verdict").inner_text()
        page.wait_for_function("() => document.querySelectorAll('.plot .main-svg .ytitle').length === 11")
        assert all("(" in label for label in page.locator(".xtitle, .ytitle").all_text_contents())
        page.get_by_role("button", name="Acknowledge").click()
        page.get_by_label("Note").fill(NASTY)
        page.get_by_role("button", name="Confirm").click()
        page.get_by_text("✓ Done").wait_for()
        assert page.locator(".verdict q").inner_text() == NASTY
        page.get_by_role("button", name="Close").click()

        page.get_by_role("link", name="Forms").click()
        page.get_by_text("3 of 3 members run it").wait_for()
        page.get_by_role("link", name="Fleet", exact=True).click()
        page.get_by_role("searchbox").fill("e-2")
        page.wait_for_function("() => document.querySelectorAll('tbody tr').length === 1")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.goto("about:blank")
        assert demo.stop() == 0
    finally:
        demo.kill()


def test_a_report_stands_alone_and_names_stay_text(page, tmp_path, blades, rng):
    def named(frfs):
        return [
            replace(frf, channels=(NASTY, "mid"), units=("<b>g</b>/N",) * 2, member=frf.member + NASTY) for frf in frfs
        ]

    save_form(train(named(measure(blades[:4], 10, rng)), bands=BANDS), tmp_path / "f")
    for number, frf in enumerate(named(measure(blades[:1], 2, rng, temperature_c=10, drop=0.01))):
        write_frf_table(frf, tmp_path / "in" / f"{number}.csv")
    fleetform("report", tmp_path / "f", tmp_path / "in", "-o", tmp_path / "r.html")
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_function("() => document.querySelectorAll('.plot .ytitle').length === 11")
    assert (page.locator("h1").inner_text(), page.locator("img").count()) == ("2 of 2 FRFs are novel", 0)
    assert f"The plots show {NASTY}" in page.inner_text("main")
    assert page.get_by_role("cell", name="(frequency)").count() == 2
    assert "Magnitude (<b>g</b>/N)" in page.locator(".ytitle").all_text_contents()


@pytest.mark.parametrize(("inputs", "plots"), [([], 0), (["x.csv"], 3), (["x.csv", "y.csv"], 7)])
def test_a_report_on_a_paper_form_draws_each_frf_and_a_history_of_several(page, tmp_path, omgp_form, inputs, plots):
    save_form(omgp_form, tmp_path / "f")
    for number, name in enumerate(inputs):
        write_frf_table(blade_frf(number), tmp_path / name)
    fleetform("report", "f", *inputs, "-o", "r.html", cwd=tmp_path)
    page.goto((tmp_path / "r.html").as_uri())
    assert (page.locator(".plot").count(), "Component 3" in page.inner_text("main")) == (plots, True)
