"""Each group's advisories. They stand among the alarms, so that a sink gets both in one order."""

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import Advisory
from fleetform._watch.advisory import is_news
from fleetform_server._store.schema import alarms


def latest_advisories(connection: sa.Connection, after: int = 0) -> dict[int, Advisory]:
    """The last event of each group, by its id, if that is above `after`."""
    of_groups = alarms.c.group_name.is_not(None)
    latest = sa.select(sa.func.max(alarms.c.id)).where(of_groups, alarms.c.id > after).group_by(alarms.c.group_name)
    rows = connection.execute(sa.select(alarms.c.id, alarms.c.message).where(alarms.c.id.in_(latest)).order_by("id"))
    return {number: msgspec.json.decode(message, type=Advisory) for number, message in rows}


def standing_advisories(connection: sa.Connection) -> dict[str, Advisory]:
    """By group."""
    return {each.group: each for each in latest_advisories(connection).values() if each.state == "raised"}


def changes_its_group(connection: sa.Connection, told: Advisory) -> bool:
    """Each member tells its own view. One that comes late, out of a backlog, must not undo a sister's newer word."""
    latest = sa.select(alarms.c.message, alarms.c.received).where(alarms.c.group_name == told.group)
    if (row := connection.execute(latest.order_by(alarms.c.id.desc()).limit(1)).first()) is None:
        return is_news(None, told.cause)
    last = msgspec.json.decode(row.message, type=Advisory)
    out_of_date = last.member != told.member and told.time < min(last.time, row.received)  # her clock may run ahead
    return not out_of_date and is_news(last.cause, told.cause)
