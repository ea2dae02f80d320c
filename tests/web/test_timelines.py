import base64
import gzip
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from fleetform import ModeTable, save_form
from fleetform_server import backtest
from fleetform_server._backtest.result import Trace
from fleetform_server._backtest.summary import summarise
from fleetform_server._web.backtest_report import make_backtest_report
from fleetform_server._web.rendering import plotly_script
from fleetform_server._web.table_report import make_table_report
from fleetform_server._web.thinning import longest_step, thinned_runs
from support.processes import fleetform

HOURS, CRACKED_HOUR, OUTAGE = 24 * 30, 24 * 27, range(24 * 20, 24 * 22)
NASTY = "<b>a</b> <img src=x onerror=alert(1)> </script>"


@pytest.fixture(scope="module")
def table():
    """Three sisters from New Year 2026, with an outage of two days. The first cracks."""
    rng, names = np.random.default_rng(3), np.array([NASTY, "b", "c"], dtype=object)
    hour, member = np.divmod([each for each in range(3 * HOURS) if each // 3 not in OUTAGE], 3)
    celsius = 15 + 6 * np.sin(hour * np.pi / 12) + rng.normal(size=HOURS)[hour]
    change = -4e-4 * celsius - 0.01 * ((member == 0) & (hour >= CRACKED_HOUR)) + 0.003 * member
    natural_hz = [18.0, 33.0] * (1 + change[:, None] + rng.normal(0, 2e-4, (hour.size, 2)))
    natural_hz[::50, 0] = np.nan
    return ModeTable(
        natural_hz=natural_hz,
        sd_hz=natural_hz * np.nan,
        damping=natural_hz * np.nan,
        members=names[member],
        groups=np.full(hour.size, "rotor", dtype=object),
        time_s=1_767_225_600 + 3600.0 * hour + member,
        conditions={"temperature_c": celsius},
        source="modes.csv",
        lines=np.arange(hour.size) + 2,
    )


@pytest.fixture(scope="module")
def result(table):
    return backtest(table)


def timelines_in(html):
    return [json.loads(gzip.decompress(base64.b64decode(each))) for each in re.findall(r'data-packed="(.+?)"', html)]


def test_thinning_keeps_spikes_and_the_ends_of_gaps(rng):
    x, y = np.r_[0:50_000, 60_000:110_001].astype(float), rng.normal(size=100_001)
    y[[123, 77_777]], y[500], y[90_000:91_000] = (9, -9), np.nan, np.nan
    runs = thinned_runs(x, y, longest_step(x), 200)
    assert [(run[0], run[-1]) for run in runs] == [(0, 49_999), (50_000, 89_999), (91_000, 100_000)]
    assert {123, 77_777} < set(np.concatenate(runs)) and sum(map(len, runs)) < 210


def test_countless_gaps_are_neither_bridged_nor_all_drawn(rng):
    x = np.cumsum(np.tile([1.0, 1.0, 50.0], 10_000))
    runs = thinned_runs(x, rng.normal(size=x.size), longest_step(x), 200)
    assert sum(map(len, runs)) <= 200 and max(np.ptp(x[run]) for run in runs) <= 2


def test_a_backtest_report_draws_a_timeline_once_it_is_open_and_in_view(page, tmp_path, result):
    (tmp_path / "r.html").write_text(make_backtest_report(result, NASTY), "utf-8")
    page.goto((tmp_path / "r.html").as_uri())
    assert page.locator("h1").inner_text() == result.headline()
    assert NASTY in page.inner_text("#alarms") and not page.locator("img").count()
    page.locator("#member-1").scroll_into_view_if_needed()
    page.locator("#member-1 .shapelayer path, #member-1 .layer-below path").nth(1).wait_for(state="attached")
    assert page.locator("#member-1 .legendtext").all_text_contents() == ["learning", "alarm"]
    assert page.locator("#member-3 .main-svg").count() == 0
    page.locator("#members").get_by_role("link", name="c", exact=True).click()
    page.locator("#member-3 .main-svg").first.wait_for()
    assert page.locator("#form figcaption").all_text_contents() == ["The law of temperature"]
    assert "@" not in page.inner_text("main")


def test_a_timeline_shows_the_measurements_and_bridges_no_gap(result, table):
    cracked = timelines_in(make_backtest_report(result, "t"))[0]
    for trace in cracked["data"]:
        steps = np.diff(np.array(trace["x"], dtype="datetime64[s]"))[np.isfinite(np.diff(np.array(trace["y"], float)))]
        assert np.abs(steps).max() <= np.timedelta64(2, "h")
    measured = next(np.array(each["y"], float) for each in cracked["data"] if each["name"] == "mode 2")
    assert measured[np.isfinite(measured)] == pytest.approx(table.natural_hz[::3, 1], rel=1e-5)
    assert [each["path"][:11] for each in cracked["layout"]["shapes"]] == ["M2026-01-01", "M2026-01-28"]


def test_a_year_of_twelve_members_stays_a_small_file(result, rng):
    rows = rng.integers(len(result.history) // 2, len(result.history), 210_000)
    number = np.arange(rows.size)
    members = np.array([f"m{each}" for each in range(12)], dtype=object)[number % 12]
    history = replace(result.history.only(rows), members=members, time_s=150.0 * number)
    year = summarise([], result.form, history, Trace(*(each[rows] for each in result.trace)), [])
    assert len(make_backtest_report(year, "t")) - plotly_script().stat().st_size < 4e6


def test_a_report_on_a_mode_table_lists_the_worst_rows_and_plots_them_all(result, table):
    html = make_table_report(result.form, "f", table)
    assert (html.count("<td><time>"), len(timelines_in(html))) == (200, 3)
    assert "of 2016 rows are novel" in html and NASTY not in html


def test_rows_that_share_one_time_go_by_their_numbers(result, table):
    at_once = replace(table, time_s=np.full(len(table), table.time_s[0]))
    drawn = timelines_in(make_table_report(result.form, "f", at_once))
    assert [each["layout"]["xaxis"]["type"] for each in drawn] == ["linear"] * 3


@pytest.mark.parametrize(("inputs", "words"), [([], "No mode table was given"), (["t.csv"], "of 2 rows are novel")])
def test_the_report_command_takes_a_form_that_was_trained_on_a_mode_table(tmp_path, result, inputs, words):
    save_form(result.form, tmp_path / "f")
    (tmp_path / "t.csv").write_text("member,f1_hz,f2_hz\nb,17.9,32.9\nb,,32.8\n")
    fleetform("report", "f", *inputs, "-o", "r.html", cwd=tmp_path)
    html = (tmp_path / "r.html").read_text("utf-8")
    assert words in html and "rows of a mode table of 3 members" in html
