"""The JSON API. One table gives both its routes and its OpenAPI description."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct

from fleetform._form.form import input_of
from fleetform._messages.payloads import Advisory, Name
from fleetform_server._service import actions
from fleetform_server._store import records
from fleetform_server._store.members import Member
from fleetform_server._web.nouns import nouns_for
from fleetform_server._web.view import View

PREFIX = "/api/v1"


class Paging(Struct, forbid_unknown_fields=True):
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100


class Search(Paging):
    q: Annotated[str, Meta(description="Part of a name, or a state.")] = ""


class OfGroup(Paging):
    group: Annotated[Name, Meta(description="A group, or a member that has none. By default, all.")] = ""


class Request(Struct, forbid_unknown_fields=True):
    note: str = ""


class RollbackRequest(Request):
    version: Annotated[int, Meta(ge=1, description="By default, the one before.")] | None = None


class Outcome(Struct):
    outcome: str


class Problem(Struct):
    error: str


class Call(NamedTuple):
    """`given` is the query of a GET, or the body of a POST. `name` is the member in the path, if there is one."""

    view: View
    given: Any
    name: str
    actor: str

    @property
    def order(self) -> actions.Order:
        return actions.Order(self.actor, self.given.note)


class Endpoint(NamedTuple):
    method: str
    path: str
    summary: str
    takes: type[Struct]
    gives: type[Struct]
    answer: Callable[[Call], object]


def _listing(
    path: str, summary: str, item: type, fetch: Callable[[Call, int, int], list[Any]], takes: type[Paging] = Paging
) -> Endpoint:
    key = path.rpartition("/")[2]
    page = msgspec.defstruct(f"{key.title()}Page", [(key, list[item]), ("next_offset", int | None)])  # type: ignore[valid-type]

    def answer(call: Call) -> object:
        offset, limit = call.given.offset, call.given.limit
        found = fetch(call, offset, limit + 1)
        return page(found[:limit], offset + limit if len(found) > limit else None)

    return Endpoint("GET", path, summary, takes, page, answer)


def _stored(fetch: Callable[..., list[Any]], by_member: bool = True) -> Callable[[Call, int, int], list[Any]]:
    def fetch_page(call: Call, offset: int, limit: int) -> list[Any]:
        with call.view.database.read() as connection:
            return fetch(connection, *[call.name or None] * by_member, offset, limit)

    return fetch_page


def _advisories(call: Call, offset: int, limit: int) -> list[Advisory]:
    with call.view.database.read() as connection:
        return records.advisory_records(connection, call.given.group or None, offset, limit)


def _action(path: str, summary: str, act: Callable[[Call], str], takes: type[Request] = Request) -> Endpoint:
    return Endpoint("POST", path, summary, takes, Outcome, lambda call: Outcome(act(call)))


def _retrain(call: Call) -> str:
    version, form, validation, _ = actions.retrain(call.view.config, call.view.database, call.order, lambda *_: None)
    held_out = nouns_for(input_of(form)).many
    return f"made form {version}, which flags {validation.flagged} of {validation.frfs} held-out {held_out}"


ENDPOINTS = (
    _listing(
        "/members",
        "Members, most urgent first",
        Member,
        lambda call, at, most: call.view.members(call.given.q, at, most),
        Search,
    ),
    Endpoint(
        "GET",
        "/members/{name}",
        "One member",
        msgspec.defstruct("Nothing", []),
        Member,
        lambda call: call.view.member(call.name),
    ),
    _listing(
        "/members/{name}/frfs", "A member's scores, newest first", records.FrfRecord, _stored(records.frf_records)
    ),
    _listing("/alarms", "Alarm events, newest first", records.AlarmRecord, _stored(records.alarm_records)),
    _listing("/advisories", "Advisory events, newest first", Advisory, _advisories, OfGroup),
    _listing(
        "/forms", "Form versions, newest first", records.FormRecord, _stored(records.form_records, by_member=False)
    ),
    _listing("/actions", "What operators did, newest first", records.ActionRecord, _stored(records.action_records)),
    _action(
        "/members/{name}/acknowledge",
        "Acknowledge an alarm",
        lambda call: actions.acknowledge(call.view.database, call.name, call.order),
    ),
    _action(
        "/members/{name}/commission",
        "Commission a member again",
        lambda call: actions.commission(call.view.database, call.name, call.order),
    ),
    _action("/forms/retrain", "Retrain, and answer when done", _retrain),
    _action(
        "/forms/rollback",
        "Bring back an earlier form",
        lambda call: actions.rollback(call.view.database, call.given.version, call.order),
        RollbackRequest,
    ),
)
