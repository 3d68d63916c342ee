"""Scenarios, service keys and audit."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "service_keys",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("service", sa.String(), nullable=False),
        sa.Column("secret_hash", sa.String(), nullable=False),
        sa.Column("scopes", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_service_keys"),
        sa.UniqueConstraint("secret_hash", name="uq_service_keys_secret_hash"),
    )
    op.create_table(
        "audit",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("service", sa.String(), nullable=False),
        sa.Column("key_id", sa.String(), nullable=False),
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("method", sa.String(), nullable=False),
        sa.Column("path", sa.String(), nullable=False),
        sa.Column("admitted", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["service_keys.id"], name="fk_audit_key_id"),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_audit_participant_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_audit"),
    )
    op.create_index("ix_audit_participant_id_id", "audit", ["participant_id", "id"])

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
    op.create_index("ix_scenario_series_owner_id", "scenario_series", ["owner_id"])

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
    op.create_index(
        "ix_scenario_runs_owner_id_kind_id", "scenario_runs", ["owner_id", "kind", "id"]
    )
