"""The state of the day that a schedule's congestions and an assessment's needs were found in."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("flex_schedules", sa.Column("revision", sa.Integer()))
    op.add_column("flex_assessments", sa.Column("revision", sa.Integer()))
    op.add_column("flex_assessments", sa.Column("latest_periods", sa.JSON(none_as_null=True)))
