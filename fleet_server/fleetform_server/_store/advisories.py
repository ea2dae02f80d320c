"""Each group's advisories. They stand among the alarms, so that a sink gets both in one order."""

from collections.abc import Collection

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import Advisory
from fleetform._watch.advisory import is_news
from fleetform_server._store.schema import alarms


def latest_advisories(connection: sa.Connection, after: int = 0) -> dict[int, Advisory]:
    """The last event of each group, by its id, if that is above `after`."""
    rows = connection.execute(_latest(alarms.c.group_name.is_not(None) & (alarms.c.id > after)))
    return {number: msgspec.json.decode(message, type=Advisory) for number, message in rows}


def standing_advisories(connection: sa.Connection, groups: Collection[str] | None = None) -> dict[str, Advisory]:
    """By group: of those named, or of all."""
    among = alarms.c.group_name.is_not(None) if groups is None else alarms.c.group_name.in_(list(groups))
    rows = connection.execute(_latest(among).where(alarms.c.message.contains('"state":"raised"')))
    return {each.group: each for each in (msgspec.json.decode(message, type=Advisory) for _, message in rows)}


def _latest(among: sa.ColumnElement[bool]) -> sa.Select[int, str]:
    latest = sa.select(sa.func.max(alarms.c.id)).where(among).group_by(alarms.c.group_name)
    return sa.select(alarms.c.id, alarms.c.message).where(alarms.c.id.in_(latest)).order_by("id")


def changes_its_group(connection: sa.Connection, told: Advisory) -> bool:
    """Each member tells its own view. One that comes late, out of a backlog, must not undo a sister's newer word."""
    latest = sa.select(alarms.c.message, alarms.c.received).where(alarms.c.group_name == told.group)
    if (row := connection.execute(latest.order_by(alarms.c.id.desc()).limit(1)).first()) is None:
        return is_news(None, told.cause)
    last = msgspec.json.decode(row.message, type=Advisory)
    out_of_date = last.member != told.member and told.time < min(last.time, row.received)  # her clock may run ahead
    return not out_of_date and is_news(last.cause, told.cause)
