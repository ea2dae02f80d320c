"""Thinning old scores."""

import threading
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pytest
import sqlalchemy as sa

from fleetform import Frf, InputError, read_modes
from fleetform._files.form_file import encode_form
from fleetform._messages.payloads import Advisory
from fleetform._watch.learning import Standing
from fleetform_server._service import retention
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.mode_export import export_modes
from fleetform_server._service.thinning import thin_scores
from fleetform_server._store import forms, history, records
from fleetform_server._store.ledger import read_ledger
from fleetform_server._store.schema import frfs, spectra
from support.messages import alarm, frf_message, put
from support.processes import wait_for
from support.site import server_table

START, STEP, PER_HOUR, PER_DAY = datetime(2020, 1, 1, tzinfo=UTC), timedelta(minutes=10), 6, 144
ROWS, LATEST = 8 * PER_DAY, 500
GOING = threading.Event()


def moment(number):
    return START + number * STEP


@pytest.fixture
def fill(database, fleet_form, blades, rng):
    """Stores a measurement every ten minutes, numbered from 0 by its `sequence`, and received on the same day."""
    score, frf = fleet_form.score(blades[0].measure(rng)), Frf([1, 2], [1, 1], [1, 1])

    def fill(*members, unfit=()):
        def message(member, n):
            standing = int(Standing.UNFIT if n in unfit else Standing.QUIET)
            about = {"score": score, "standing": standing, "group": f"{member}-rotor", "conditions": {"load": n / 2}}
            return frf_message(frf, member=member, sequence=n, time=moment(n), form_version=1, **about)

        made = [message(member, n) for n in range(ROWS) for member in members]
        for first in range(0, len(made), size := PER_DAY * len(members)):
            put(database, made[first : first + size], made[first].time)
        return made

    return fill


def drop_spectra(database):
    with database.write() as connection:
        connection.execute(spectra.delete())


def scored(database, member):
    with database.read() as connection:
        return {each.sequence for each in records.frf_records(connection, member, 0, ROWS) if each.score}


def test_it_keeps_one_an_hour_the_latest_and_the_days_around_an_event(database, fill):
    fill("quiet", "cracked", "iced")
    drop_spectra(database)
    ice = msgspec.structs.asdict(alarm("sister", time=moment(400))) | {"kind": "shared"}
    events = [alarm("cracked", time=moment(300), since_sequence=101), alarm("quiet", time=moment(300), kind="silence")]
    put(database, [*events, Advisory(**ice, group="iced-rotor", cause="ice")])
    count = thin_scores(database, moment(ROWS), GOING)

    usual = {*range(0, ROWS, PER_HOUR), *range(ROWS - LATEST, ROWS)}
    expected = {
        "quiet": usual,
        "cracked": usual | {*range(300 - PER_DAY, 300 + PER_DAY + 1)},
        "iced": usual | {*range(400 - PER_DAY, 400 + PER_DAY + 1)},
    }
    assert {name: scored(database, name) for name in expected} == expected
    assert count == sum(ROWS - len(each) for each in expected.values())
    with database.read() as connection:
        assert records.alarm_records(connection, "cracked", 0, 1)[0].since == moment(101)


def test_passes_add_up_young_scores_stay_and_nothing_is_stored_twice(database, fill):
    messages = fill("a", unfit={12})
    drop_spectra(database)
    (stopped := threading.Event()).set()
    assert thin_scores(database, moment(ROWS), stopped) == 0
    for days in (1, 2, 3):
        thin_scores(database, moment(days * PER_DAY), GOING)
        assert scored(database, "a") == {13, *range(0, ROWS, PER_HOUR), *range(days * PER_DAY, ROWS)}
    assert thin_scores(database, moment(3 * PER_DAY), GOING) == 0
    put(database, messages[:20])
    with database.read() as connection:
        assert connection.scalar(sa.select(sa.func.count(frfs.c.surprise))) == ROWS


@pytest.mark.parametrize("database_url", ["sqlite:///fleet.db"])
def test_learning_reads_the_same_and_an_export_has_every_hour(database, fill, fleet_form, tmp_path):
    def ledger():
        with database.read() as connection:
            _, ids, (time_s, age_s, standing, conditions) = read_ledger(
                connection, "a", history.current_setups(connection)["a"]
            )
        return np.array([ids, time_s, age_s, standing, conditions["load"]])

    fill("a")
    with database.write() as connection:
        forms.add_form(connection, encode_form(fleet_form), None, START)
    retention.prune(database, moment(ROWS), GOING)
    before = ledger()
    export_modes(database, tmp_path / "before.csv")
    assert thin_scores(database, moment(ROWS), GOING) > 200
    np.testing.assert_array_equal(ledger(), before)

    export_modes(database, tmp_path / "after.csv")
    whole, thinned = ((tmp_path / name).read_text().splitlines() for name in ("before.csv", "after.csv"))
    assert set(thinned) < set(whole)
    assert {moment(n).timestamp() for n in range(0, ROWS, PER_HOUR)} < set(read_modes(tmp_path / "after.csv").time_s)


@pytest.mark.parametrize("database_url", ["sqlite:///fleet.db"])
def test_a_running_server_thins_only_if_its_config_says_so(site, database_url, database, fill):
    fill("a")
    site.configure_server(database=database_url, retention_days=90)
    server = site.server()
    wait_for(lambda: "spectra older than 90 days" in server.log, what=site.logs)
    server.stop()
    assert len(scored(database, "a")) == ROWS
    site.configure_server(database=database_url, retention_days=90, thin_scores_after_days=90)
    site.server()
    wait_for(lambda: "scores older than 90 days" in server.log, what=site.logs)
    assert LATEST < len(scored(database, "a")) < ROWS


def test_thinning_without_pruning_is_refused(tmp_path):
    with pytest.raises(InputError, match="set retention_days too"):
        parse_server_config(server_table(thin_scores_after_days=30), tmp_path)
