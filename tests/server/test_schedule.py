"""When the server trains by itself, with real child processes."""

import logging
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest
from msgspec.structs import replace

from fleetform._messages.payloads import Status, now
from fleetform_server._service import actions
from fleetform_server._service.schedule import plan_training, training_note
from fleetform_server._service.trainer import Trainer
from fleetform_server._store import attempts, forms, records
from support.fleet import measure
from support.messages import put, put_frfs
from support.processes import wait_for

ORDER, MINUTE, DAY = actions.Order("test"), timedelta(minutes=1), timedelta(days=1)


@pytest.fixture
def config(config):
    return replace(config, retrain_days=1, first_form_frfs=10)


def plan(config, database, later=timedelta()):
    with database.read() as connection:
        return plan_training(config, connection, now() + later)


def outcomes(database):
    with database.read() as connection:
        return [(each.actor, each.outcome) for each in records.action_records(connection, None, 0, 100)][::-1]


def add_form(database, created):
    with database.write() as connection:
        forms.add_form(connection, b"", None, created)


def child_of(caplog):
    return wait_for(lambda: [each.args[0] for each in caplog.records if "in process" in each.msg], pause_s=0.005)[-1]


def test_without_the_key_nothing_is_planned(config, database, blades, rng):
    put_frfs(database, measure(blades[:2], 10, rng))
    assert plan(replace(config, retrain_days=None), database) is None


def test_the_first_form_waits_for_each_member_but_not_for_ever(config, database, blades, rng):
    assert "none has reported" in training_note(config, database).text
    put_frfs(database, measure(blades[:1], 10, rng) + measure(blades[1:2], 9, rng))
    put_frfs(database, measure(blades[1:2], 5, rng), healthy=False)
    assert not plan(config, database).due
    assert "10 healthy measurements of each member, or 30 of any one; b1 has 9" in training_note(config, database).text
    put_frfs(database, measure(blades[1:2], 1, rng))
    assert plan(config, database).due

    put(database, [Status(member="mute", online=True, state="collecting")])
    put_frfs(database, measure(blades[:1], 19, rng))
    assert "mute has 0" in plan(config, database).text
    put_frfs(database, measure(blades[:1], 1, rng))
    assert plan(config, database).due


def test_a_retrain_needs_the_period_and_something_new_and_respects_a_rollback(config, database, blades, rng):
    add_form(database, now() - DAY)
    add_form(database, now())
    assert "waiting for a healthy measurement that is newer than form 2" in plan(config, database, 2 * DAY).text
    put_frfs(database, measure(blades[:1], 1, rng))
    assert [plan(config, database, DAY + each).due for each in (-MINUTE, MINUTE)] == [False, True]

    actions.rollback(database, None, ORDER)
    put_frfs(database, measure(blades[:1], 1, rng))
    assert [plan(config, database, 7 * DAY + each).due for each in (-MINUTE, MINUTE)] == [False, True]


def test_a_form_from_a_clock_that_was_years_ahead_does_not_stop_training(config, database):
    add_form(database, now() + 1000 * DAY)
    assert plan(config, database).due


def test_failures_are_retried_at_doubling_pauses_up_to_the_period(config, database):
    for minutes in (15, 30, 60, 120, 240, 480, 960, 1440, 1440):
        with database.write() as connection:
            attempts.finish(connection, attempts.begin(connection, now()), "failed: no luck", now())
        assert [plan(config, database, (minutes + each) * MINUTE).due for each in (-1, 1)] == [False, True]


@pytest.mark.parametrize("database_url", ["sqlite:///fleet.db"])
def test_a_refused_form_is_made_known_and_not_tried_again_at_once(config, database, blades, rng, caplog):
    put_frfs(database, measure(blades[:3], 40, rng, temperature_c=15))
    put_frfs(database, measure(blades[2:3], 10, rng, temperature_c=15, drop=0.01))
    for _restart in range(3):
        Trainer(config, database).train_if_due(threading.Event())
    note = training_note(config, database)
    assert note.trouble
    for text in (note.text, caplog.text):
        assert "the new form is refused" in text and "b2 (10)" in text
    assert "The next try is at" in note.text
    assert len(outcomes(database)) == 1


def test_two_servers_train_once_and_a_command_waits_its_turn(config, database, blades, rng, caplog):
    caplog.set_level(logging.INFO)
    put_frfs(database, measure(blades[:3], 10, rng))
    with closing(config.open_database()) as other, ThreadPoolExecutor() as pool:
        first = pool.submit(Trainer(config, database).train_if_due, threading.Event())
        os.kill(child := child_of(caplog), signal.SIGSTOP)
        try:
            Trainer(config, other).train_if_due(threading.Event())
            assert "has been in training since" in training_note(config, other).text
            command = pool.submit(actions.retrain, config, other, ORDER, lambda *_: None)
            wait_for(lambda: "waiting for the server's scheduled training" in caplog.text)
        finally:
            os.kill(child, signal.SIGCONT)
        first.result(), command.result()
        Trainer(config, other).train_if_due(threading.Event())
    assert outcomes(database) == [("the schedule", "made form 1"), ("test", "made form 2")]


def test_a_stopped_server_ends_its_child_and_that_is_no_failure(config, database, blades, rng, caplog):
    caplog.set_level(logging.INFO)
    put_frfs(database, measure(blades[:3], 10, rng))
    (stop := threading.Event()).set()
    Trainer(config, database).train_if_due(stop)
    with pytest.raises(ProcessLookupError):
        os.kill(child_of(caplog), 0)
    assert plan(config, database).due
    assert not training_note(config, database).trouble


def test_an_attempt_that_took_the_server_down_is_a_failure(config, database):
    with database.write() as connection:
        attempts.begin(connection, now())
    assert "the server ended while it was training" in training_note(config, database).text
    Trainer(config, database).train_if_due(threading.Event())
    [(_, outcome)] = outcomes(database)
    assert outcome.startswith("failed: the server ended")
