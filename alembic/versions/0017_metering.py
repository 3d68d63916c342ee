"""Meter uploads, deadlines for readings, and what each settlement line was measured on."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.add_column("settlement_lines", sa.Column("due_at", sa.DateTime(timezone=True)))
