"""Conditions, groups and advisories. Every new column may be empty, so no row is rewritten."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("frfs", sa.Column("standing", sa.SmallInteger))
    op.add_column("frfs", sa.Column("group_name", sa.Text))
    op.add_column("frfs", sa.Column("conditions", sa.Text))
    op.add_column("alarms", sa.Column("group_name", sa.Text))
    op.create_index("alarms_by_group", "alarms", ["group_name", "id"])
