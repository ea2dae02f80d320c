"""What users stored must open whole in every later release. The samples are never regenerated."""

import gzip
import logging
import shutil
from contextlib import closing

import pytest

from fleetform import load_form, read_frfs
from fleetform._daemon.config import parse_agent_config
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.monitor import Monitor
from fleetform._deliver.outbox import Outbox
from fleetform._messages.complaints import Complaints
from fleetform._messages.payloads import Alarm, decode_event, decode_frf, decode_json, now
from fleetform._messages.readings import decode_reading
from fleetform._messages.session import Message
from fleetform_server._service import actions
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.joiner import Joiner
from fleetform_server._store import baselines, records
from fleetform_server._store.members import list_members
from support.needs import SAMPLES
from support.site import agent_table, server_table

V1, V2, V3 = SAMPLES / "v1", SAMPLES / "v2", SAMPLES / "v3"


@pytest.mark.parametrize(("method", "evidence"), [("fleet", 9.4279), ("omgp", 950.58)])
def test_a_form_gives_the_score_that_it_gave(method, evidence):
    (frf,) = read_frfs(V1 / "frf.csv")
    score = load_form(V1 / f"{method}.form").score(frf)
    assert (frf.member, frf.temperature_c, frf.channels) == ("b0", 12, ("tip", "mid"))
    assert (score.novel, score.neg_log_evidence) == (True, pytest.approx(evidence, rel=1e-3))


def test_agent_state(tmp_path):
    shutil.copytree(V1 / "agent", tmp_path / "b0")
    config = parse_agent_config(agent_table(tmp_path, "b0", sensor={"rate_hz": 204.8}, frf={"block": 2048}), tmp_path)
    forms = FormKeeper(config)
    with closing(Outbox(tmp_path / "b0/agent.db", 1e9)) as outbox:
        memory = Monitor(config, forms, outbox.state).memory
        event, frf = (outbox.payload(*outbox.waiting(kind, 9)) for kind in ("event", "frf"))
    assert (forms.version, forms.baseline_frfs, memory.sequence) == (1, 4, 1)
    assert (decode_json(event, Alarm), decode_frf(frf).score.novel) == (memory.last_event, True)
    assert memory.alarm.severity == memory.last_event.severity


def test_the_servers_database(tmp_path):
    (tmp_path / "fleet.db").write_bytes(gzip.decompress((V1 / "fleet.db.gz").read_bytes()))
    config = parse_server_config(server_table(database="sqlite:///fleet.db", training={"bands": [[47, 56]]}), tmp_path)
    with closing(config.open_database()) as database:
        with database.read() as connection:
            members = [(each.member, each.frfs, each.acknowledged) for each in list_members(connection, now())]
            assert members == [("b0", 6, True), ("b1", 5, False), ("b2", 5, False)]
            assert [each.note for each in records.action_records(connection, None, 0, 9)] == ["seen", "first"]
            assert records.form_records(connection, 0, 9)[0].description["method"] == "fleet"
            assert len(baselines.of_version(connection, 1)) == 3
        assert actions.retrain(config, database, actions.Order("test"), lambda *_: None).version == 2


def test_a_form_of_format_2_gives_the_score_that_it_gave():
    (frf,) = read_frfs(V1 / "frf.csv")
    score = load_form(V2 / "service.form").score(frf)
    assert (score.novel, score.neg_log_evidence) == (True, pytest.approx(61.914, rel=1e-3))
    assert (score.reference, score.conditions_missing) == ("member", ("load",))


def test_agent_state_with_an_advisory_and_a_sisters_message(tmp_path):
    shutil.copytree(V2 / "agent", tmp_path / "b0")
    config = parse_agent_config(agent_table(tmp_path, "b0", sensor={"rate_hz": 204.8}, frf={"block": 2048}), tmp_path)
    forms = FormKeeper(config)
    with closing(Outbox(tmp_path / "b0/agent.db", 1e9)) as outbox:
        memory = Monitor(config, forms, outbox.state).memory
        event, frf = (outbox.payload(*outbox.waiting(kind, 9)) for kind in ("event", "frf"))
    assert (forms.version, forms.baseline_frfs, memory.sequence, memory.advisory.cause) == (1, 8, 6, "ice")
    assert (decode_event(event), decode_frf(frf).group) == (memory.last_advisory, "r")
    assert memory.exposure.lagged_c == (-2,) * 4
    assert decode_reading((V2 / "reading.msgpack").read_bytes()).change == pytest.approx([-0.02], abs=2e-3)


def test_the_servers_database_0002(tmp_path):
    (tmp_path / "fleet.db").write_bytes(gzip.decompress((V2 / "fleet.db.gz").read_bytes()))
    config = parse_server_config(server_table(database="sqlite:///fleet.db", training={"bands": [[47, 56]]}), tmp_path)
    with closing(config.open_database()) as database:
        with database.read() as connection:
            assert [each.cause for each in records.advisory_records(connection, "r", 0, 9)] == ["ice"]
            assert [each.conditions for each in records.frf_records(connection, "b1", 0, 2)] == [
                {"load": 0},
                {"load": 2},
            ]
        assert actions.retrain(config, database, actions.Order("test"), lambda *_: None).version == 2


def test_an_ambient_form_and_message():
    score = load_form(V2 / "ambient.form").score(decode_frf((V2 / "spectrum.msgpack").read_bytes()).frf())
    assert (score.novel, score.neg_log_evidence) == (True, pytest.approx(61.733, rel=1e-2))


def test_the_servers_database_0003_with_a_twin_and_half_a_message(tmp_path):
    (tmp_path / "fleet.db").write_bytes(gzip.decompress((V3 / "fleet.db.gz").read_bytes()))
    config = parse_server_config(server_table(database="sqlite:///fleet.db"), tmp_path)
    rest = Message("fleetform/test/frf/b2", (V3 / "frf-part-2.msgpack").read_bytes())
    with closing(config.open_database()) as database:
        with database.read() as connection:
            assert [(each.member, each.group) for each in list_members(connection, now()) if each.twin] == [("b1", "r")]
        joined = Joiner(database, Complaints(logging.getLogger())).take([rest]).complete
    assert list(joined.values()) == [(V2 / "spectrum.msgpack").read_bytes()]
