"""The tables as they stand after the last migration. A test keeps the two alike."""

from datetime import UTC, datetime

import sqlalchemy as sa


class UtcTime(sa.TypeDecorator[datetime]):
    """SQLite has no time zones, so times are stored as naive UTC everywhere."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


Id = sa.BigInteger().with_variant(sa.Integer, "sqlite")
metadata = sa.MetaData()

fleet = sa.Table("fleet", metadata, sa.Column("name", sa.Text, primary_key=True))

members = sa.Table(
    "members",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("commission", sa.Integer, nullable=False),  # how often it has been commissioned again
    sa.Column("online", sa.Boolean, nullable=False),
    sa.Column("silent", sa.Boolean, nullable=False),
    sa.Column("last_contact", UtcTime, nullable=False),
    sa.Column("status", sa.Text),  # the agent's last status while online, as JSON
    sa.Column("frf_count", sa.BigInteger, nullable=False),
    sa.Column("last_frf", sa.BigInteger),
    sa.Column("last_alarm", sa.BigInteger),  # of the structure
    # What the status and that alarm say, so that the database can count, sort and page a large fleet.
    sa.Column("group_name", sa.Text),
    sa.Column("form_version", sa.Integer),
    sa.Column("form_format", sa.Integer),
    sa.Column("reports_alarm", sa.Boolean),
    sa.Column("reports_fault", sa.Boolean),
    sa.Column("alarm_severity", sa.Text),  # empty unless it stands
    # Who reports under the name.
    sa.Column("run", sa.Text),  # of the last status
    sa.Column("runs", sa.Text),  # the last few, as JSON
    sa.Column("has_twin", sa.Boolean),
)

# Ids give the order of arrival, which no agent's clock can upset. `time` is the agent's, `received` the server's.
frfs = sa.Table(
    "frfs",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("fingerprint", sa.Text, nullable=False, unique=True),
    sa.Column("member", sa.Text, nullable=False),
    sa.Column("sequence", sa.BigInteger, nullable=False),
    sa.Column("commission", sa.Integer, nullable=False),
    sa.Column("time", UtcTime, nullable=False),
    sa.Column("received", UtcTime, nullable=False),
    sa.Column("temperature_c", sa.Double),
    sa.Column("setup", sa.Text, nullable=False),  # alike for FRFs of the same grid, window, channels and units
    sa.Column("healthy", sa.Boolean, nullable=False),
    sa.Column("form_version", sa.Integer),
    sa.Column("surprise", sa.Double),
    sa.Column("score", sa.Text),  # JSON
    sa.Column("standing", sa.SmallInteger),  # a `Standing`; empty from an agent that knows none
    sa.Column("group_name", sa.Text),
    sa.Column("conditions", sa.Text),  # JSON: those that were measured, besides the temperature
    sa.Index("frfs_by_member", "member", "id"),
)

spectra = sa.Table(
    "spectra",
    metadata,
    sa.Column("frf", Id, primary_key=True, autoincrement=False),
    sa.Column("message", sa.LargeBinary, nullable=False),  # as the agent sent it
)

# An FRF that is arriving in parts. Its rows go once it is stored.
uploads = sa.Table(
    "uploads",
    metadata,
    sa.Column("member", sa.Text, primary_key=True),
    sa.Column("fingerprint", sa.Text, primary_key=True),
    sa.Column("size", sa.Integer, nullable=False),
    sa.Column("spans", sa.Text, nullable=False),  # JSON: the stretches that are held, as [start, end]
    sa.Column("touched", UtcTime, nullable=False),
)

parts = sa.Table(
    "parts",
    metadata,
    sa.Column("member", sa.Text, primary_key=True),
    sa.Column("fingerprint", sa.Text, primary_key=True),
    sa.Column("start", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

alarms = sa.Table(
    "alarms",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("fingerprint", sa.Text, nullable=False, unique=True),
    sa.Column("member", sa.Text, nullable=False),
    sa.Column("received", UtcTime, nullable=False),
    sa.Column("message", sa.Text, nullable=False),  # JSON
    sa.Column("acknowledged", UtcTime),
    sa.Column("note", sa.Text),
    sa.Column("group_name", sa.Text),  # of an advisory; empty for an alarm
    sa.Index("alarms_by_member", "member", "id"),
    sa.Index("alarms_by_group", "group_name", "id"),
)

forms = sa.Table(
    "forms",
    metadata,
    sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("created", UtcTime, nullable=False),
    sa.Column("published", sa.Boolean, nullable=False),
    sa.Column("copy_of", sa.Integer),  # the version that a rollback brought back
    sa.Column("validation", sa.Text),  # JSON
    sa.Column("body", sa.LargeBinary, nullable=False),  # a form file, without baselines
)

baselines = sa.Table(
    "baselines",
    metadata,
    sa.Column("form_version", sa.Integer, primary_key=True),
    sa.Column("member", sa.Text, primary_key=True),
    sa.Column("commission", sa.Integer, nullable=False),
    sa.Column("frf_count", sa.Integer, nullable=False),
    sa.Column("published", sa.Boolean, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Index("baselines_to_publish", "published"),
)

actions = sa.Table(
    "actions",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("time", UtcTime, nullable=False),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("member", sa.Text),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("note", sa.Text, nullable=False),
    sa.Column("outcome", sa.Text, nullable=False),
)

deliveries = sa.Table(
    "deliveries",
    metadata,
    sa.Column("sink", sa.Text, primary_key=True),
    sa.Column("last_alarm", sa.BigInteger, nullable=False),
)
