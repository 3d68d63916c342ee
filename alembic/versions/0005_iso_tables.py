"""The ISO service's tables, and where a running job stands."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "iso_uploads",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("operator_id", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=True),
        sa.Column("horizon", sa.JSON(), nullable=True),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["document"], ["documents.digest"], name="fk_iso_uploads_document"),
        sa.ForeignKeyConstraint(["grid_id"], ["iso_uploads.id"], name="fk_iso_uploads_grid_id"),
        sa.ForeignKeyConstraint(
            ["operator_id"], ["participants.id"], name="fk_iso_uploads_operator_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_iso_uploads"),
    )
    op.create_index("ix_iso_uploads_operator_id", "iso_uploads", ["operator_id"])
    op.create_table(
        "iso_auctions",
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.Column("buses", sa.JSON(), nullable=True),
        sa.Column("system", sa.String(), nullable=False),
        sa.Column("operator_id", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("gate_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.Column("input_hash", sa.String(), nullable=True),
        sa.Column("job_id", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["input_hash"], ["documents.digest"], name="fk_iso_auctions_input_hash"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_iso_auctions_job_id"),
        sa.ForeignKeyConstraint(
            ["operator_id"], ["participants.id"], name="fk_iso_auctions_operator_id"
        ),
        sa.ForeignKeyConstraint(["system"], ["documents.digest"], name="fk_iso_auctions_system"),
        sa.PrimaryKeyConstraint("id", name="pk_iso_auctions"),
    )
    op.create_index("ix_iso_auctions_closed_at", "iso_auctions", ["closed_at"])
    op.create_index("ix_iso_auctions_operator_id", "iso_auctions", ["operator_id"])
    op.create_table(
        "iso_contracts",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["iso_auctions.id"], name="fk_iso_contracts_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.id"], name="fk_iso_contracts_participant"
        ),
        sa.PrimaryKeyConstraint("auction_id", "participant", "id", name="pk_iso_contracts"),
    )
    op.create_table(
        "iso_real_time_results",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("first_period", sa.Integer(), nullable=False),
        sa.Column("last_period", sa.Integer(), nullable=False),
        sa.Column("full_document", sa.String(), nullable=False),
        sa.Column("prices", sa.String(), nullable=False),
        sa.Column("shares", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["iso_auctions.id"], name="fk_iso_real_time_results_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["full_document"], ["documents.digest"], name="fk_iso_real_time_results_full_document"
        ),
        sa.ForeignKeyConstraint(
            ["prices"], ["documents.digest"], name="fk_iso_real_time_results_prices"
        ),
        sa.PrimaryKeyConstraint("auction_id", "first_period", name="pk_iso_real_time_results"),
    )
    op.create_table(
        "iso_redispatches",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("first_period", sa.Integer(), nullable=False),
        sa.Column("last_period", sa.Integer(), nullable=False),
        sa.Column("actuals", sa.String(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["actuals"], ["documents.digest"], name="fk_iso_redispatches_actuals"
        ),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["iso_auctions.id"], name="fk_iso_redispatches_auction_id"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_iso_redispatches_job_id"),
        sa.PrimaryKeyConstraint("id", name="pk_iso_redispatches"),
    )
    op.create_index("ix_iso_redispatches_auction_id", "iso_redispatches", ["auction_id"])
    op.create_table(
        "iso_results",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("full_document", sa.String(), nullable=False),
        sa.Column("prices", sa.String(), nullable=False),
        sa.Column("shares", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["iso_auctions.id"], name="fk_iso_results_auction_id"
        ),
        sa.ForeignKeyConstraint(["document"], ["documents.digest"], name="fk_iso_results_document"),
        sa.ForeignKeyConstraint(
            ["full_document"], ["documents.digest"], name="fk_iso_results_full_document"
        ),
        sa.ForeignKeyConstraint(["prices"], ["documents.digest"], name="fk_iso_results_prices"),
        sa.PrimaryKeyConstraint("auction_id", name="pk_iso_results"),
    )
    op.create_table(
        "iso_units",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["iso_auctions.id"], name="fk_iso_units_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.id"], name="fk_iso_units_participant"
        ),
        sa.PrimaryKeyConstraint("auction_id", "participant", "id", name="pk_iso_units"),
    )
    op.add_column("jobs", sa.Column("standing", sa.JSON(), nullable=True))
