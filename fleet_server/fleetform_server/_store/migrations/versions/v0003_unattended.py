"""Twins, a summary of each member's status and alarm, and messages that are arriving in parts."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for name in ("group_name", "alarm_severity", "run", "runs"):
        op.add_column("members", sa.Column(name, sa.Text))
    for name in ("form_version", "form_format"):
        op.add_column("members", sa.Column(name, sa.Integer))
    for name in ("reports_alarm", "reports_fault", "has_twin"):
        op.add_column("members", sa.Column(name, sa.Boolean))
    _summarise_members(op.get_bind())
    _add_uploads()


def _add_uploads() -> None:
    op.create_table(
        "uploads",
        sa.Column("member", sa.Text, primary_key=True),
        sa.Column("fingerprint", sa.Text, primary_key=True),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("spans", sa.Text, nullable=False),
        sa.Column("touched", sa.DateTime, nullable=False),
    )
    op.create_table(
        "parts",
        sa.Column("member", sa.Text, primary_key=True),
        sa.Column("fingerprint", sa.Text, primary_key=True),
        sa.Column("start", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )


def _summarise_members(connection: sa.Connection) -> None:
    stored = "SELECT name, status, message FROM members LEFT JOIN alarms ON alarms.id = members.last_alarm"
    summaries = []
    for name, status_json, alarm_json in connection.execute(sa.text(stored)).all():
        status, alarm = json.loads(status_json or "{}"), json.loads(alarm_json or "{}")
        summaries.append(
            {
                "name": name,
                "group_name": status.get("group") or None,
                "form_version": status.get("form_version"),
                "form_format": status.get("form_format", 1) if status else None,
                "reports_alarm": status.get("state") == "alarm",
                "reports_fault": bool(status) and bool(status["problems"] or not status["sensor"]["healthy"]),
                "alarm_severity": alarm["severity"] if alarm.get("state") == "raised" else None,
            }
        )
    if summaries:
        columns = ", ".join(f"{column} = :{column}" for column in summaries[0] if column != "name")
        connection.execute(sa.text(f"UPDATE members SET {columns} WHERE name = :name"), summaries)
