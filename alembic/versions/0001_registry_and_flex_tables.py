"""Registry and flex tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "documents",
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_documents"),
    )
    op.create_table(
        "participants",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("roles", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_participants"),
    )
    op.create_table(
        "answers",
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("idempotency_key", sa.String(), nullable=False),
        sa.Column("fingerprint", sa.String(), nullable=False),
        sa.Column("status", sa.Integer(), nullable=False),
        sa.Column("location", sa.String(), nullable=True),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_answers_participant_id"
        ),
        sa.PrimaryKeyConstraint("participant_id", "idempotency_key", name="pk_answers"),
    )
    op.create_index("ix_answers_created_at", "answers", ["created_at"])

    op.create_table(
        "events",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("participant_id", sa.String(), nullable=True),
        sa.Column("role", sa.String(), nullable=True),
        sa.Column("type", sa.String(), nullable=False),
        sa.Column("subject_id", sa.String(), nullable=False),
        sa.Column("payload", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_events_participant_id"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_events"),
    )
    op.create_index("ix_events_participant_id_number", "events", ["participant_id", "number"])
    op.create_index("ix_events_role_number", "events", ["role", "number"])

    op.create_table(
        "flex_grids",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("dso_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("contents", sa.JSON(), nullable=False),
        sa.Column("buses", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["document"], ["documents.digest"], name="fk_flex_grids_document"),
        sa.ForeignKeyConstraint(["dso_id"], ["participants.id"], name="fk_flex_grids_dso_id"),
        sa.PrimaryKeyConstraint("id", name="pk_flex_grids"),
    )
    op.create_index("ix_flex_grids_dso_id", "flex_grids", ["dso_id"])

    op.create_table(
        "jobs",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("subject_id", sa.String(), nullable=False),
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("result_url", sa.String(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("stage", sa.String(), nullable=True),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("lease_expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("error", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_jobs_participant_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_jobs"),
    )
    op.create_index("ix_jobs_participant_id_id", "jobs", ["participant_id", "id"])
    op.create_index("ix_jobs_status", "jobs", ["status"])

    op.create_table(
        "keys",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("secret_hash", sa.String(), nullable=False),
        sa.Column("roles", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_keys_participant_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_keys"),
        sa.UniqueConstraint("secret_hash", name="uq_keys_secret_hash"),
    )
    op.create_index("ix_keys_participant_id", "keys", ["participant_id"])

    op.create_table(
        "flex_resources",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("aggregator_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("bus", sa.Integer(), nullable=False),
        sa.Column("capacity_mw", sa.Double(), nullable=False),
        sa.Column("directions", sa.JSON(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["aggregator_id"], ["participants.id"], name="fk_flex_resources_aggregator_id"
        ),
        sa.ForeignKeyConstraint(["grid_id"], ["flex_grids.id"], name="fk_flex_resources_grid_id"),
        sa.PrimaryKeyConstraint("id", name="pk_flex_resources"),
        sa.UniqueConstraint(
            "aggregator_id", "grid_id", "name", name="uq_flex_resources_aggregator_id_grid_id_name"
        ),
    )
    op.create_index("ix_flex_resources_grid_id", "flex_resources", ["grid_id"])

    op.create_table(
        "flex_schedules",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("horizon", sa.JSON(), nullable=False),
        sa.Column("limits", sa.JSON(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("row_count", sa.Integer(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("assessment", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["assessment"], ["documents.digest"], name="fk_flex_schedules_assessment"
        ),
        sa.ForeignKeyConstraint(
            ["document"], ["documents.digest"], name="fk_flex_schedules_document"
        ),
        sa.ForeignKeyConstraint(["grid_id"], ["flex_grids.id"], name="fk_flex_schedules_grid_id"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_flex_schedules_job_id"),
        sa.PrimaryKeyConstraint("id", name="pk_flex_schedules"),
    )
    op.create_index("ix_flex_schedules_grid_id", "flex_schedules", ["grid_id"])

    op.create_table(
        "flex_calls",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("schedule_id", sa.String(), nullable=False),
        sa.Column("gate_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("needs", sa.JSON(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.Column("input_hash", sa.String(), nullable=True),
        sa.Column("job_id", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["input_hash"], ["documents.digest"], name="fk_flex_calls_input_hash"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_flex_calls_job_id"),
        sa.ForeignKeyConstraint(
            ["schedule_id"], ["flex_schedules.id"], name="fk_flex_calls_schedule_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_calls"),
    )
    op.create_index("ix_flex_calls_closed_at", "flex_calls", ["closed_at"])
    op.create_index("ix_flex_calls_schedule_id", "flex_calls", ["schedule_id"])

    op.create_table(
        "flex_bids",
        sa.Column("call_id", sa.String(), nullable=False),
        sa.Column("aggregator", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("bus", sa.Integer(), nullable=False),
        sa.Column("period", sa.Integer(), nullable=False),
        sa.Column("direction", sa.String(), nullable=False),
        sa.Column("quantity_mw", sa.Double(), nullable=False),
        sa.Column("price_per_mwh", sa.Double(), nullable=False),
        sa.Column("min_quantity_mw", sa.Double(), nullable=False),
        sa.Column("reactive_mvar_per_mw", sa.Double(), nullable=False),
        sa.Column("payback_factor", sa.Double(), nullable=False),
        sa.Column("payback_from", sa.Integer(), nullable=True),
        sa.Column("payback_to", sa.Integer(), nullable=True),
        sa.Column("payback_cap_mw", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["participants.id"], name="fk_flex_bids_aggregator"
        ),
        sa.ForeignKeyConstraint(["call_id"], ["flex_calls.id"], name="fk_flex_bids_call_id"),
        sa.PrimaryKeyConstraint("call_id", "aggregator", "id", name="pk_flex_bids"),
    )
    op.create_table(
        "flex_results",
        sa.Column("call_id", sa.String(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("grid_detail", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["call_id"], ["flex_calls.id"], name="fk_flex_results_call_id"),
        sa.ForeignKeyConstraint(
            ["document"], ["documents.digest"], name="fk_flex_results_document"
        ),
        sa.ForeignKeyConstraint(
            ["grid_detail"], ["documents.digest"], name="fk_flex_results_grid_detail"
        ),
        sa.PrimaryKeyConstraint("call_id", name="pk_flex_results"),
    )
    op.create_table(
        "flex_awards",
        sa.Column("call_id", sa.String(), nullable=False),
        sa.Column("block", sa.String(), nullable=False),
        sa.Column("aggregator", sa.String(), nullable=False),
        sa.Column("bus", sa.Integer(), nullable=False),
        sa.Column("period", sa.Integer(), nullable=False),
        sa.Column("direction", sa.String(), nullable=False),
        sa.Column("quantity_mw", sa.Double(), nullable=False),
        sa.Column("price_per_mwh", sa.Double(), nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("amount", sa.String(), nullable=False),
        sa.Column("paybacks", sa.JSON(), nullable=False),
        sa.Column("reason", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["participants.id"], name="fk_flex_awards_aggregator"
        ),
        sa.ForeignKeyConstraint(
            ["call_id"], ["flex_results.call_id"], name="fk_flex_awards_call_id"
        ),
        sa.PrimaryKeyConstraint("call_id", "block", name="pk_flex_awards"),
    )
