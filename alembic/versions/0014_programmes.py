"""The clock of a rehearsal, programmes with their days and alarms, and fees that can fall."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_table(
        "appointments",
        sa.Column("subject_id", sa.String(), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("looks_again_at", sa.DateTime(timezone=True)),
        sa.Column("turn", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("subject_id", name="pk_appointments"),
    )
    op.create_table(
        "rehearsal",
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("now", sa.DateTime(timezone=True), nullable=False),
        sa.Column("moving_to", sa.DateTime(timezone=True)),
        sa.Column("turn", sa.BigInteger(), nullable=False),
        sa.Column("last_job_id", sa.String()),
        sa.PrimaryKeyConstraint("started_at", name="pk_rehearsal"),
    )
    op.create_table(
        "flex_programmes",
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("timezone", sa.String(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("is_paused", sa.Boolean(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["grid_id"], ["flex_grids.id"], name="fk_flex_programmes_grid_id"),
        sa.PrimaryKeyConstraint("id", name="pk_flex_programmes"),
        sa.UniqueConstraint("grid_id", name="uq_flex_programmes_grid_id"),
    )
    op.create_table(
        "flex_alarms",
        sa.Column("programme_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("cause", sa.String(), nullable=False),
        sa.Column("periods", sa.JSON(), nullable=False),
        sa.Column("subject_id", sa.String()),
        sa.Column("message", sa.String(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("ended_at", sa.DateTime(timezone=True)),
        sa.Column("note", sa.String()),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["programme_id"], ["flex_programmes.id"], name="fk_flex_alarms_programme_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_alarms"),
    )
    op.create_index("ix_flex_alarms_programme_id_day", "flex_alarms", ["programme_id", "day"])
    op.create_index("ix_flex_alarms_programme_id_status", "flex_alarms", ["programme_id", "status"])

    op.create_table(
        "flex_programme_changes",
        sa.Column("programme_id", sa.String(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("valid_from", sa.Date(), nullable=False),
        sa.Column("changed", sa.JSON(), nullable=False),
        sa.Column("rules", sa.JSON(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["programme_id"], ["flex_programmes.id"], name="fk_flex_programme_changes_programme_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_programme_changes"),
    )
    op.create_index(
        "ix_flex_programme_changes_programme_id_valid_from_number",
        "flex_programme_changes",
        ["programme_id", "valid_from", "number"],
    )

    op.create_table(
        "flex_programme_steps",
        sa.Column("programme_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("subject_id", sa.String()),
        sa.Column("periods", sa.JSON(), nullable=False),
        sa.Column("message", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["programme_id"], ["flex_programmes.id"], name="fk_flex_programme_steps_programme_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_programme_steps"),
    )
    op.create_index(
        "ix_flex_programme_steps_programme_id_day", "flex_programme_steps", ["programme_id", "day"]
    )

    op.create_table(
        "flex_programme_days",
        sa.Column("programme_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("is_over", sa.Boolean(), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("waiting_since", sa.DateTime(timezone=True)),
        sa.Column("check_job_id", sa.String()),
        sa.Column("check_state", sa.String()),
        sa.Column("check_started_at", sa.DateTime(timezone=True)),
        sa.Column("outlook", sa.JSON(none_as_null=True)),
        sa.Column("planned_on", sa.String()),
        sa.Column("rechecked_in", sa.String()),
        sa.Column("assessment_id", sa.String()),
        sa.Column("call_id", sa.String()),
        sa.Column("new_periods", sa.JSON(), nullable=False),
        sa.Column("used_on", sa.JSON(), nullable=False),
        sa.Column("called_on", sa.JSON(), nullable=False),
        sa.Column("dropped_calls", sa.JSON(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["assessment_id"], ["flex_assessments.id"], name="fk_flex_programme_days_assessment_id"
        ),
        sa.ForeignKeyConstraint(
            ["call_id"], ["flex_calls.id"], name="fk_flex_programme_days_call_id"
        ),
        sa.ForeignKeyConstraint(
            ["check_job_id"], ["jobs.id"], name="fk_flex_programme_days_check_job_id"
        ),
        sa.ForeignKeyConstraint(
            ["programme_id"], ["flex_programmes.id"], name="fk_flex_programme_days_programme_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_programme_days"),
        sa.UniqueConstraint("programme_id", "day", name="uq_flex_programme_days_programme_id_day"),
    )
    op.create_index(
        "ix_flex_programme_days_programme_id_is_over",
        "flex_programme_days",
        ["programme_id", "is_over"],
    )

    op.add_column("flex_calls", sa.Column("programme_id", sa.String()))
    op.add_column("flex_calls", sa.Column("programme_terms", sa.JSON(none_as_null=True)))

    op.add_column("flex_schedules", sa.Column("contingencies", sa.JSON(none_as_null=True)))
    op.create_index("ix_flex_schedules_grid_id_day", "flex_schedules", ["grid_id", "day"])

    op.add_column(
        "flex_updates", sa.Column("origin", sa.String(), server_default="dso", nullable=False)
    )

    op.add_column("settlement_lines", sa.Column("promise", sa.String()))
    op.add_column(
        "settlement_lines", sa.Column("missing_mw", sa.Double(), server_default="0", nullable=False)
    )
    op.add_column(
        "settlement_lines",
        sa.Column("lacks_baseline", sa.Boolean(), server_default=sa.false(), nullable=False),
    )
    op.create_index("ix_settlement_lines_promise", "settlement_lines", ["promise"])
