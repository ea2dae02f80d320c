"""Each group's advisories. They stand among the alarms, so that a sink gets both in one order."""

import msgspec
import sqlalchemy as sa

from fleetform._messages.payloads import Advisory
from fleetform._watch.advisory import is_news
from fleetform_server._store.schema import alarms


def latest_advisories(connection: sa.Connection, group: str | None = None, after: int = 0) -> dict[int, Advisory]:
    """The last event of each group, or of the one named, by its id, if that is above `after`."""
    of_groups = alarms.c.group_name.is_not(None) if group is None else alarms.c.group_name == group
    latest = sa.select(sa.func.max(alarms.c.id)).where(of_groups, alarms.c.id > after).group_by(alarms.c.group_name)
    rows = connection.execute(sa.select(alarms.c.id, alarms.c.message).where(alarms.c.id.in_(latest)).order_by("id"))
    return {number: msgspec.json.decode(message, type=Advisory) for number, message in rows}


def standing_advisories(connection: sa.Connection) -> dict[str, Advisory]:
    """By group."""
    return {each.group: each for each in latest_advisories(connection).values() if each.state == "raised"}


def changes_its_group(connection: sa.Connection, told: Advisory) -> bool:
    """Each member tells its own view. One that comes late, out of a backlog, must not undo a sister's newer word."""
    last = next(iter(latest_advisories(connection, told.group).values()), None)
    if last and last.member != told.member and told.time < last.time:
        return False
    return is_news(last.cause if last else None, told.cause)
