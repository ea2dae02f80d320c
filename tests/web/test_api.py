import base64
import http.client
import json
import sys
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import jsonschema
import msgspec
import numpy as np
import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from fleetform import InputError
from fleetform._errors import WorkError
from fleetform._messages.payloads import Advisory, Status, now
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.server import Server
from fleetform_server._web.app import serving
from fleetform_server._web.envelope import envelope
from support.curves import blade_frf
from support.fleet import BANDS, measure
from support.messages import alarm, encoded, put, put_frfs
from support.needs import ROOT
from support.processes import Daemon, wait_for
from support.secure import Secure
from support.site import server_table

TOKEN = {"Authorization": "Bearer open-sesame"}
ADVISORY = Advisory(**msgspec.structs.asdict(alarm("b0")) | {"kind": "shared"}, group="r1", cause="ice")


class Web:
    def __init__(self, stack, folder, **http):
        config = parse_server_config(server_table(http=http, broker={"tls": False}, training={"bands": BANDS}), folder)
        self.database = stack.enter_context(closing(config.open_database()))
        self.port = urlsplit(stack.enter_context(serving(Server(config, self.database), "--set"))).port

    def ask(self, path, body=None, headers=()):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request(
                "GET" if body is None else "POST", path, body if body is None else json.dumps(body), dict(headers)
            )
            response = connection.getresponse()
            text = response.read().decode()
        return response.status, json.loads(text) if "json" in response.headers["Content-Type"] else text


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


@pytest.fixture
def web(stack, tmp_path):
    return Web(stack, tmp_path, token="open-sesame")


def test_ten_thousand_members_are_paged_by_urgency_and_searchable(web):
    put(
        web.database,
        [Status(member=f"m{n:05}", online=True, state="collecting") for n in range(10_000)] + [alarm("m07777")],
    )
    first = web.ask("/api/v1/members?limit=2")[1]
    assert ([each["member"] for each in first["members"]], first["next_offset"]) == (["m07777", "m00000"], 2)
    assert web.ask("/api/v1/members?offset=9990")[1]["next_offset"] is None
    assert len(web.ask("/api/v1/members?q=M0123")[1]["members"]) == 10
    assert web.ask("/")[1].count('href="/members/') == 50
    assert [
        web.ask(path)[0]
        for path in ("/api/v1/members?limit=0", "/api/v1/members/x", "/members/%00", "/?page=9999", "/members/m00001")
    ] == [400, 404, 404, 200, 200]


def test_actions_are_recorded_and_every_answer_fits_the_openapi_description(web, blades, rng):
    put_frfs(web.database, measure(blades[:3], 10, rng))
    put(web.database, [alarm("b0"), ADVISORY, Status(member="b0", online=True, state="alarm", time=now())])
    description = web.ask("/api/v1/openapi.json")[1]
    validate(description)
    assert web.ask("/api/v1/forms/rollback", {}, TOKEN)[0] == 400
    assert web.ask("/api/v1/forms/retrain", {}, TOKEN)[0] == 200
    for path, methods in reversed(description["paths"].items()):
        ((method, operation),) = methods.items()
        body = None if method == "get" else {"note": "<i>why</i>"} | ({"version": 1} if "rollback" in path else {})
        code, answer = web.ask(path.replace("{name}", "b0"), body, TOKEN)
        assert code == 200, answer
        jsonschema.validate(
            answer,
            {
                **operation["responses"]["200"]["content"]["application/json"]["schema"],
                "components": description["components"],
            },
        )
    assert [each["action"] for each in web.ask("/api/v1/actions")[1]["actions"]] == [
        "acknowledge",
        "commission",
        "retrain",
        "rollback",
        "retrain",
    ]
    assert all("&lt;i&gt;why" in web.ask(path)[1] for path in ("/forms", "/members/b0"))


def test_an_action_takes_nothing_that_another_site_could_make_a_browser_send(web):
    basic = {"Authorization": "Basic " + base64.b64encode(b"x:open-sesame").decode()}
    for headers in ({}, basic, {"Cookie": "token=open-sesame"}, {"Authorization": "Bearer wrong"}):
        assert web.ask("/api/v1/forms/retrain?token=open-sesame", {}, headers)[0] == 401
    assert web.ask("/api/v1/forms/retrain", {"note": "x" * 40_000}, TOKEN)[0] == 413
    foreign = {"Host": "rebound.example"}
    assert [web.ask("/", headers=foreign | each)[0] for each in ({}, basic, TOKEN)] == [401, 200, 200]


def test_beyond_loopback_reading_needs_the_token(stack, tmp_path):
    with pytest.raises(InputError, match=r"set http\.token"):
        Web(stack, tmp_path, host="0.0.0.0")
    web = Web(stack, tmp_path, host="0.0.0.0", token="open-sesame")
    assert [web.ask(path)[0] for path in ("/", "/metrics", "/api/v1/members", "/healthz")] == [401, 401, 401, 503]
    assert web.ask("/metrics", headers=TOKEN)[0] == 200


def test_a_taken_port_says_how_to_choose_another(web, stack, tmp_path):
    with pytest.raises(WorkError, match="choose another port with --set"):
        Web(stack, tmp_path, port=web.port)


def test_metrics(web):
    put(web.database, [alarm("a")])
    samples = [sample for family in text_string_to_metric_families(web.ask("/metrics")[1]) for sample in family.samples]
    assert all(each.name.startswith("fleetform_") for each in samples)
    assert ("fleetform_member_alarm", {"member": "a"}, 1) in [each[:3] for each in samples]


def test_the_plotted_bounds_hold_a_healthy_frf_and_not_a_damaged_one(fleet_form, service_form, omgp_form, blades, rng):
    def inside(form, frf, band, channel):
        found, values = envelope(form.model, frf, band, channel), form.model.grid.cut(frf)[band].values[channel]
        return np.mean(
            [
                (rows[0] < part) & (part < rows[2])
                for rows, part in zip(found[1:], (abs(values), values.real, values.imag), strict=True)
            ]
        )

    for form in (fleet_form, service_form):
        assert 0.9 < inside(form, blades[0].measure(rng), 1, 1) < 1
        assert inside(form, blades[0].measure(rng, drop=0.01), 1, 1) < 0.7
    assert inside(omgp_form, blade_frf(2, rng), 0, 0) > 0.88


@pytest.mark.parametrize("message", [alarm("a"), ADVISORY, Status(member="a", online=False)])
def test_the_published_schemas_are_those_of_the_messages(message):
    schema = json.loads((ROOT / f"docs/schemas/{type(message).__name__.lower()}.json").read_text())
    jsonschema.validate(json.loads(encoded(message)), schema)
    assert schema["$defs"] == json.loads(json.dumps(msgspec.json.schema(type(message))))["$defs"]


def test_the_ten_line_subscriber(tmp_path):
    secure, example = Secure(tmp_path), ROOT / "docs/examples/subscriber.py"
    subscriber = Daemon(
        [sys.executable, example, "127.0.0.1", secure.port, secure.folder / "_subscriber.watch"], tmp_path / "log"
    )
    try:
        secure.broker.start()
        with closing(secure.client("a")) as member:
            member.publish("fleetform/f/alarm/a", encoded(alarm("a")), retain=True)
        subscriber.start()
        wait_for(lambda: "a raised (major): it changed" in subscriber.log, what=lambda: subscriber.log)
    finally:
        subscriber.kill()
        secure.broker.kill()
    assert len(example.read_text().splitlines()) <= 10
