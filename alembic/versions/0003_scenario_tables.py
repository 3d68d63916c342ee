"""The scenario service's tables."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "scenario_series",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("owner_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("unit", sa.String(), nullable=False),
        sa.Column("content_hash", sa.String(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("point_count", sa.Integer(), nullable=False),
        sa.Column("gap_count", sa.Integer(), nullable=False),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["content_hash"], ["documents.digest"], name="fk_scenario_series_content_hash"
        ),
        sa.ForeignKeyConstraint(
            ["owner_id"], ["participants.id"], name="fk_scenario_series_owner_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_scenario_series"),
    )
    with op.batch_alter_table("scenario_series", schema=None) as batch_op:
        batch_op.create_index("ix_scenario_series_owner_id", ["owner_id"], unique=False)
    op.create_table(
        "scenario_runs",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("owner_id", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("input_hashes", sa.JSON(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=True),
        sa.Column("result", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_scenario_runs_job_id"),
        sa.ForeignKeyConstraint(
            ["owner_id"], ["participants.id"], name="fk_scenario_runs_owner_id"
        ),
        sa.ForeignKeyConstraint(["result"], ["documents.digest"], name="fk_scenario_runs_result"),
        sa.PrimaryKeyConstraint("id", name="pk_scenario_runs"),
    )
    with op.batch_alter_table("scenario_runs", schema=None) as batch_op:
        batch_op.create_index(
            "ix_scenario_runs_owner_id_kind_id",
            ["owner_id", "kind", "id"],
            unique=False,
        )
