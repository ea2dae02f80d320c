"""The dashboard's three pages."""

import math
from typing import NamedTuple

import numpy as np

from fleetform_server._service.schedule import training_note
from fleetform_server._store import forms, history, members, records
from fleetform_server._store.members import URGENCY, Member
from fleetform_server._web import conditions, figures
from fleetform_server._web.latest import latest_of
from fleetform_server._web.law import law_figures
from fleetform_server._web.nouns import nouns_for
from fleetform_server._web.query import Query, chosen_number
from fleetform_server._web.rendering import render
from fleetform_server._web.view import View

_MEMBERS_PER_PAGE, _FORMS_PER_PAGE = 50, 10
_LOG_LINES, _MOST_SISTERS = 30, 20
_ADVISORIES_IN_FULL = 3  # one frost can ice a whole farm, and must not push alarms off the screen
_MOST_ADVISORIES = 200
_TREND_FRFS, _HISTORY_FRFS = 24, 500


class Trend(NamedTuple):
    points: str  # of an SVG polyline, 80 by 20
    word: str


def _trend(surprises: list[float]) -> Trend | None:
    if len(surprises) < 4:
        return None
    heights = 19 - 18 * np.log1p(np.clip(surprises, 0, 60)) / np.log1p(60)
    early, late = (float(np.median(half)) for half in np.array_split(surprises, 2))
    word = "high" if min(early, late) > 3 else "rising" if late > 3 else "falling" if early > 3 else "steady"
    return Trend(
        " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(np.linspace(1, 79, len(heights)), heights, strict=True)), word
    )


class Pager(NamedTuple):
    page: int
    pages: int
    search: str


def _pager(query: Query, count: int, per_page: int) -> Pager:
    pages = math.ceil(count / per_page)
    return Pager(chosen_number(query, "page", 0, pages), pages, query.get("q", ""))


def _page(view: View, template: str, **values: object) -> str:
    server = view.server
    notices = [*server.problems(), *server.sink_problems(), *server.warnings]
    return render(template, fleet=view.config.fleet, problems=notices, **values)


def fleet_page(view: View, query: Query) -> str:
    search, silent_before = query.get("q", ""), view.config.silent_before()
    with view.database.read() as connection:
        census, advised = members.take_census(connection, silent_before), members.advised_groups(connection)
        found = members.count_members(connection, silent_before, search) if search else census.states.total()
        paging = _pager(query, found, _MEMBERS_PER_PAGE)
        shown = members.list_members(
            connection, silent_before, search=search, offset=paging.page * _MEMBERS_PER_PAGE, limit=_MEMBERS_PER_PAGE
        )
        rows = [(each, _trend(records.recent_surprises(connection, each.member, _TREND_FRFS))) for each in shown]
        version = forms.latest_version(connection)
    counts = [(state, census.states[state]) for state in URGENCY if census.states[state]]
    return _page(
        view,
        "fleet.html",
        rows=rows,
        counts=counts,
        paging=paging,
        version=version,
        advised=advised,
        in_full=_ADVISORIES_IN_FULL,
        at_most=_MOST_ADVISORIES,
        due_upgrade=census.due_upgrade,
        training=training_note(view.config, view.database),
    )


def member_page(view: View, query: Query, name: str) -> str:
    member = view.member(name)
    with view.database.read() as connection:
        recent = records.frf_records(connection, name, 0, _HISTORY_FRFS)
        alarms = records.alarm_records(connection, name, 0, _LOG_LINES)
        advisories = records.advisory_records(connection, member.group or name, 0, _LOG_LINES)
        actions = records.action_records(connection, name, 0, _LOG_LINES)
        message = history.latest_message(connection, name)
    form = view.form_for(name, message.form_version) if message and message.score else None
    latest = latest_of(message.frf(), form, message.score, query) if message else None
    points = [
        figures.Point(each.time, conditions.measured(each.temperature_c, each.conditions), each.score)
        for each in reversed(recent)
    ]
    standing = next((each for each in alarms if each.alarm == member.alarm), None)
    followed, by_condition = latest.followed if latest else (), []
    for each in figures.conditions_in(points):
        by_condition += [figures.condition_history(points, each), *figures.against_condition(points, followed, each)]
    return _page(
        view,
        "member.html",
        member=member,
        latest=latest,
        lines_from=message.time if message and message.sequence != recent[0].sequence else None,
        noun=nouns_for(message.input if message else None),
        ambient=bool(message and message.input == "ambient"),
        judged=bool(member.score and figures.is_judged(member.score)),
        history=figures.history(points, followed),
        conditions=conditions.present(points[-1].conditions, points[-1].score) if points else [],
        by_condition=by_condition,
        sisters=_sisters(view, member),
        advisories=advisories,
        alarms=alarms,
        actions=actions,
        standing=standing,
    )


def _sisters(view: View, member: Member) -> tuple[list[Member], int]:
    """Those to list, and how many more there are. Those that counted in its latest score come first."""
    with view.database.read() as connection:
        group = (
            members.list_members(connection, view.config.silent_before(), group=member.group) if member.group else []
        )
    counted = member.score.sisters if member.score else ()
    others = (each for each in group if each.member != member.member)
    sisters = sorted(others, key=lambda each: (each.member not in counted, each.member))
    return sisters[:_MOST_SISTERS], len(sisters[_MOST_SISTERS:])


def forms_page(view: View, query: Query) -> str:
    with view.database.read() as connection:
        versions = forms.versions(connection)
        paging = _pager(query, len(versions), _FORMS_PER_PAGE)
        shown = records.form_records(connection, paging.page * _FORMS_PER_PAGE, _FORMS_PER_PAGE)
        actions = records.action_records(connection, None, 0, _LOG_LINES)
        running = members.take_census(connection, view.config.silent_before()).form_versions
    newest = max(versions, default=None)
    law = law_figures(shown[0].description) if shown else []
    return _page(
        view,
        "forms.html",
        forms=shown,
        law=law,
        newest=newest,
        running=running,
        actions=actions,
        paging=paging,
        training=training_note(view.config, view.database),
    )


def error_page(view: View, text: str) -> str:
    return _page(view, "error.html", text=text)
