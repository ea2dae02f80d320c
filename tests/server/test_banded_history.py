"""Whole and banded measurements as one history."""

import threading
from datetime import timedelta

import numpy as np
import pytest
import sqlalchemy as sa
from msgspec.structs import replace

from fleetform import InputError, read_frfs, read_modes
from fleetform._form.bands import watched_bands
from fleetform._messages.payloads import Status, now
from fleetform_server import train
from fleetform_server._service import actions
from fleetform_server._service.baseline_keeper import BaselineKeeper
from fleetform_server._service.export import export_frfs
from fleetform_server._service.mode_export import export_modes
from fleetform_server._service.retention import prune
from fleetform_server._service.server import Server
from fleetform_server._store import baselines, history
from fleetform_server._store.coverage import whole_ids
from fleetform_server._store.schema import frfs
from fleetform_server._training.settings import Settings
from fleetform_server._web.latest import latest_of
from fleetform_server._web.pages import member_page
from fleetform_server._web.view import View
from support.banded import Member
from support.messages import put

ORDER = actions.Order("test")
HIGH, LOW = ((46, 56),), ((13, 19),)
sqlite_only = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)  # others run the same queries on both


def retrain(config, database, bands=(), **settings):
    chosen = replace(config, training=Settings(bands=bands, **settings))
    return actions.retrain(chosen, database, ORDER, lambda *_: None)


def collect(config, database, folder, bands, wholes=15, kind="force", **frf):
    """A member sends whole spectra, gets a form, and sends 30 more measurements."""
    member = Member(folder / "a", kind=kind, **{"whole_every_h": 25} | frf)
    put(database, member.send(wholes))
    member.adopt(form := retrain(config, database, bands).form)
    put(database, member.send(30))
    return member, form


@sqlite_only
@pytest.mark.parametrize(("kind", "bands"), [("force", ()), ("hammer", HIGH), ("ambient", ((4.8, 6.5), (13.5, 18)))])
def test_a_retrain_keeps_the_bands_and_learns_from_banded_ones_even_alone(config, database, tmp_path, kind, bands):
    member, first = collect(config, database, tmp_path, bands, kind=kind)
    second = retrain(config, database)
    assert (watched_bands(second.form.model), second.notes) == (watched_bands(first.model), [])
    assert second.form.training.frfs > 25
    with database.write() as connection:
        assert connection.scalar(sa.select(sa.func.count(frfs.c.setup.distinct()))) == 1
        connection.execute(frfs.update().where(frfs.c.form_version.is_(None)).values(healthy=False, standing=0))
    third = retrain(config, database).form
    np.testing.assert_allclose(third.model.natural_hz, first.model.natural_hz, rtol=0.005)

    (message,) = member.send(1)
    overview = next(each for each in latest_of(message.frf(), first, message.score, {}).figures if "sent" in each.title)
    assert overview.spec["data"][0]["x"].count(None) == len(message.runs) - 1
    assert export_modes(database, tmp_path / "modes.csv") == len(read_modes(tmp_path / "modes.csv")) == 30


def test_other_bands_are_learnt_from_the_whole_spectra_and_a_rollback_goes_back(config, database, tmp_path):
    member, first = collect(config, database, tmp_path, HIGH)
    moved = retrain(config, database, LOW)
    assert moved.notes == ["only 15 of the 45 healthy measurements hold 13 to 19 Hz, and the others were left out"]
    assert retrain(config, database, LOW, method="single").form.training.frfs == 12
    member.forms.version = 2
    member.adopt(moved.form)
    put(database, later := member.send(10))
    assert all(each.healthy and each.score.reference == "member" for each in later)
    assert member.monitor.memory.last_event is None
    assert retrain(config, database).notes[0].startswith("only 25 of the 55")
    actions.rollback(database, 1, ORDER)
    back = retrain(config, database)
    assert (watched_bands(back.form.model), back.notes[0][:17]) == (watched_bands(first.model), "only 45 of the 55")


@sqlite_only
def test_too_few_whole_spectra_for_other_bands_say_so(config, database, tmp_path):
    collect(config, database, tmp_path, HIGH, wholes=8)
    with pytest.raises(InputError, match=r"only 8 of the 38 .* hold 13 to 19 Hz, and 10 are needed.*whole_every_h"):
        retrain(config, database, LOW)


@sqlite_only
def test_a_newcomers_baseline_is_made_of_those_with_the_forms_bands(config, database, tmp_path):
    member, first = collect(config, database, tmp_path, HIGH)
    second, newcomer = retrain(config, database, LOW).form, Member(tmp_path / "b", "b", whole_every_h=25)
    newcomer.sensor, keeper = member.sensor, BaselineKeeper(database)  # a form of one member knows no other blade
    for form in (first, second):
        newcomer.adopt(form)
        put(database, messages := newcomer.send(5))
    keeper.notice(messages[-1])
    keeper.update()
    with database.read() as connection:
        assert baselines.standings(connection, 2, ["b"])["b"].frf_count == 6  # and the first, which was whole


@sqlite_only
def test_an_export_can_be_trained_on_and_scored(config, database, tmp_path):
    _, form = collect(config, database, tmp_path, LOW + HIGH)
    assert export_frfs(database, tmp_path / "out") == 45
    exported = list(read_frfs(tmp_path / "out"))
    assert sum(form.score(each).novel for each in exported) <= 4
    modes = train(exported).score(exported[-1]).modes
    np.testing.assert_allclose([each.natural_frequency_hz for each in modes], form.model.natural_hz, rtol=0.005)
    with pytest.raises(InputError, match=r"covers 12.875 to 19.125, 45.875 to 56.125 Hz"):
        train(exported, bands=[(4, 7)])


def test_a_score_alone_is_stored_and_the_latest_lines_are_shown(config, database, tmp_path):
    member, _ = collect(config, database, tmp_path, HIGH, bands_mb_per_day=1e-6)
    with database.read() as connection:
        assert connection.scalar(sa.select(sa.func.count(frfs.c.score))) == 30
        assert history.latest_message(connection, "a").sequence == 15
    assert member.monitor.memory.sequence == 45
    server = Server(replace(config, broker=replace(config.broker, tls=False)), database)
    page = member_page(View(server), {}, "a")
    assert "Whole spectrum" in page and "Those since have sent only their scores" in page
    assert retrain(config, database).form.training.frfs == 12


@sqlite_only
def test_a_page_says_that_there_is_no_form_only_if_that_is_so(config, database, tmp_path):
    view = View(Server(replace(config, broker=replace(config.broker, tls=False)), database))
    put(database, Member(tmp_path / "a").send(1))
    page = member_page(view, {}, "a")
    assert "not scored: it has no form yet" in page and "Those since" not in page
    put(database, [Status(member="a", online=True, state="monitoring", form_version=1)])
    assert "<dd>not scored</dd>" in member_page(view, {}, "a")


@sqlite_only
def test_pruning_keeps_the_whole_spectra_that_other_bands_would_need(config, database, tmp_path):
    member, _ = collect(config, database, tmp_path, HIGH)
    (banded,), start = member.send(1), now()
    member.monitor.commission()
    (whole,) = member.send(1)
    later = [whole if n % 101 == 50 else banded for n in range(1010)]
    put(database, [replace(each, id=str(n), time=start + timedelta(minutes=7 * n)) for n, each in enumerate(later)])
    assert prune(database, now(), threading.Event()) > 400
    with database.read() as connection:
        assert len(whole_ids(connection, "a", history.current_setups(connection)["a"])) == 15 + 10


@sqlite_only
def test_a_retrain_tells_of_a_mode_at_the_edge_of_a_kept_band(config, database, tmp_path):
    _, form = collect(config, database, tmp_path, ((46, 52),))
    assert 0.3 < 52 - form.model.natural_hz[0] < 1
    assert retrain(config, database).notes == [
        "a mode of a lies at the edge of the band 46 to 52 Hz; name a wider one in training.bands"
    ]
    (mode,) = retrain(config, database, HIGH).form.model.natural_hz
    assert mode == pytest.approx(form.model.natural_hz[0], rel=0.002)


@sqlite_only
def test_bands_are_chosen_again_once_the_members_measure_other_lines(config, database, tmp_path):
    collect(config, database, tmp_path, HIGH)
    put(database, Member(tmp_path / "again", range_hz=[0, 30]).send(15))
    assert max(watched_bands(retrain(config, database).form.model))[1] < 30


@sqlite_only
@pytest.mark.parametrize(("retrain_days", "kept"), [(None, False), (1, True)])
def test_among_whole_spectra_only_a_schedule_keeps_the_bands(config, database, tmp_path, retrain_days, kept):
    put(database, Member(tmp_path / "a").send(15))
    first = retrain(config, database, HIGH).form
    second = retrain(replace(config, retrain_days=retrain_days), database).form
    assert (watched_bands(second.model) == watched_bands(first.model)) == kept
