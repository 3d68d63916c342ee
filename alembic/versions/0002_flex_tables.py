"""The flex service's tables."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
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
    with op.batch_alter_table("flex_grids", schema=None) as batch_op:
        batch_op.create_index("ix_flex_grids_dso_id", ["dso_id"], unique=False)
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
        sa.Column("was_approved", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["aggregator_id"], ["participants.id"], name="fk_flex_resources_aggregator_id"
        ),
        sa.ForeignKeyConstraint(["grid_id"], ["flex_grids.id"], name="fk_flex_resources_grid_id"),
        sa.PrimaryKeyConstraint("id", name="pk_flex_resources"),
        sa.UniqueConstraint(
            "aggregator_id",
            "grid_id",
            "name",
            name="uq_flex_resources_aggregator_id_grid_id_name",
        ),
    )
    with op.batch_alter_table("flex_resources", schema=None) as batch_op:
        batch_op.create_index("ix_flex_resources_grid_id", ["grid_id"], unique=False)
    op.create_table(
        "flex_schedules",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("horizon", sa.JSON(), nullable=False),
        sa.Column("limits", sa.JSON(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("row_count", sa.Integer(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("findings", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["document"], ["documents.digest"], name="fk_flex_schedules_document"
        ),
        sa.ForeignKeyConstraint(
            ["findings"], ["documents.digest"], name="fk_flex_schedules_findings"
        ),
        sa.ForeignKeyConstraint(["grid_id"], ["flex_grids.id"], name="fk_flex_schedules_grid_id"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_flex_schedules_job_id"),
        sa.PrimaryKeyConstraint("id", name="pk_flex_schedules"),
    )
    with op.batch_alter_table("flex_schedules", schema=None) as batch_op:
        batch_op.create_index("ix_flex_schedules_grid_id", ["grid_id"], unique=False)
    op.create_table(
        "flex_assessments",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("schedule_id", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("scenario_set_ids", sa.JSON(), nullable=False),
        sa.Column("uncertainty", sa.String(), nullable=True),
        sa.Column("risk", sa.String(), nullable=True),
        sa.Column("needs", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_flex_assessments_job_id"),
        sa.ForeignKeyConstraint(["risk"], ["documents.digest"], name="fk_flex_assessments_risk"),
        sa.ForeignKeyConstraint(
            ["schedule_id"], ["flex_schedules.id"], name="fk_flex_assessments_schedule_id"
        ),
        sa.ForeignKeyConstraint(
            ["uncertainty"], ["documents.digest"], name="fk_flex_assessments_uncertainty"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_assessments"),
    )
    with op.batch_alter_table("flex_assessments", schema=None) as batch_op:
        batch_op.create_index("ix_flex_assessments_schedule_id", ["schedule_id"], unique=False)
    op.create_table(
        "flex_calls",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("schedule_id", sa.String(), nullable=False),
        sa.Column("assessment_id", sa.String(), nullable=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("gate_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("first_period", sa.Integer(), nullable=False),
        sa.Column("mandate", sa.JSON(), nullable=False),
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.Column("needs", sa.JSON(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.Column("input_hash", sa.String(), nullable=True),
        sa.Column("revision", sa.Integer(), nullable=True),
        sa.Column("meters", sa.JSON(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["assessment_id"], ["flex_assessments.id"], name="fk_flex_calls_assessment_id"
        ),
        sa.ForeignKeyConstraint(
            ["input_hash"], ["documents.digest"], name="fk_flex_calls_input_hash"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_flex_calls_job_id"),
        sa.ForeignKeyConstraint(
            ["schedule_id"], ["flex_schedules.id"], name="fk_flex_calls_schedule_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_calls"),
    )
    with op.batch_alter_table("flex_calls", schema=None) as batch_op:
        batch_op.create_index("ix_flex_calls_closed_at", ["closed_at"], unique=False)
        batch_op.create_index("ix_flex_calls_schedule_id", ["schedule_id"], unique=False)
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
        sa.Column("reservation_fee", sa.Double(), nullable=True),
        sa.Column("activation_price_per_mwh", sa.Double(), nullable=True),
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
        "flex_updates",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("schedule_id", sa.String(), nullable=False),
        sa.Column("changes", sa.String(), nullable=False),
        sa.Column("switches", sa.Boolean(), nullable=False),
        sa.Column("gate_seconds", sa.Integer(), nullable=False),
        sa.Column("exercise_id", sa.String(), nullable=False),
        sa.Column("congested_periods", sa.JSON(), nullable=True),
        sa.Column("remaining_periods", sa.JSON(), nullable=True),
        sa.Column("call_id", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["call_id"], ["flex_calls.id"], name="fk_flex_updates_call_id"),
        sa.ForeignKeyConstraint(["changes"], ["documents.digest"], name="fk_flex_updates_changes"),
        sa.ForeignKeyConstraint(
            ["exercise_id"], ["flex_calls.id"], name="fk_flex_updates_exercise_id"
        ),
        sa.ForeignKeyConstraint(
            ["schedule_id"], ["flex_schedules.id"], name="fk_flex_updates_schedule_id"
        ),
        sa.PrimaryKeyConstraint("number", name="pk_flex_updates"),
        sa.UniqueConstraint("exercise_id", name="uq_flex_updates_exercise_id"),
        sa.UniqueConstraint("id", name="uq_flex_updates_id"),
    )
    with op.batch_alter_table("flex_updates", schema=None) as batch_op:
        batch_op.create_index("ix_flex_updates_schedule_id", ["schedule_id"], unique=False)
    op.create_table(
        "flex_awards",
        sa.Column("call_id", sa.String(), nullable=False),
        sa.Column("block", sa.String(), nullable=False),
        sa.Column("aggregator", sa.String(), nullable=False),
        sa.Column("bid", sa.String(), nullable=False),
        sa.Column("reserved_in", sa.String(), nullable=True),
        sa.Column("bus", sa.Integer(), nullable=False),
        sa.Column("period", sa.Integer(), nullable=False),
        sa.Column("direction", sa.String(), nullable=False),
        sa.Column("quantity_mw", sa.Double(), nullable=False),
        sa.Column("price_per_mwh", sa.Double(), nullable=False),
        sa.Column("reactive_mvar_per_mw", sa.Double(), nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("amount", sa.String(), nullable=False),
        sa.Column("reserved_mw", sa.Double(), nullable=False),
        sa.Column("fee", sa.String(), nullable=False),
        sa.Column("paybacks", sa.JSON(), nullable=False),
        sa.Column("reason", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["participants.id"], name="fk_flex_awards_aggregator"
        ),
        sa.ForeignKeyConstraint(
            ["call_id"], ["flex_results.call_id"], name="fk_flex_awards_call_id"
        ),
        sa.ForeignKeyConstraint(
            ["reserved_in"], ["flex_calls.id"], name="fk_flex_awards_reserved_in"
        ),
        sa.PrimaryKeyConstraint("call_id", "block", name="pk_flex_awards"),
    )
