"""The exchange's tables."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "drx_resources",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("aggregator_id", sa.String(), nullable=False),
        sa.Column("operator_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["aggregator_id"], ["participants.id"], name="fk_drx_resources_aggregator_id"
        ),
        sa.ForeignKeyConstraint(
            ["operator_id"], ["participants.id"], name="fk_drx_resources_operator_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_drx_resources"),
        sa.UniqueConstraint(
            "aggregator_id",
            "operator_id",
            "name",
            name="uq_drx_resources_aggregator_id_operator_id_name",
        ),
    )
    op.create_index("ix_drx_resources_operator_id", "drx_resources", ["operator_id"])

    op.create_table(
        "drx_auctions",
        sa.Column("operator_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("rule_fields", sa.JSON(), nullable=False),
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.Column("meters", sa.JSON(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("gate_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.Column("input_hash", sa.String(), nullable=True),
        sa.Column("job_id", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["input_hash"], ["documents.digest"], name="fk_drx_auctions_input_hash"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_drx_auctions_job_id"),
        sa.ForeignKeyConstraint(
            ["operator_id"], ["participants.id"], name="fk_drx_auctions_operator_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_drx_auctions"),
    )
    op.create_index("ix_drx_auctions_closed_at", "drx_auctions", ["closed_at"])
    op.create_index("ix_drx_auctions_operator_id", "drx_auctions", ["operator_id"])

    op.create_table(
        "drx_demand_curves",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("buyer_id", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("document", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["buyer_id"], ["participants.id"], name="fk_drx_demand_curves_buyer_id"
        ),
        sa.ForeignKeyConstraint(
            ["document"], ["documents.digest"], name="fk_drx_demand_curves_document"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_drx_demand_curves_job_id"),
        sa.PrimaryKeyConstraint("id", name="pk_drx_demand_curves"),
    )
    op.create_index("ix_drx_demand_curves_buyer_id", "drx_demand_curves", ["buyer_id"])

    op.create_table(
        "drx_orders",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("side", sa.String(), nullable=False),
        sa.Column("period", sa.Integer(), nullable=False),
        sa.Column("quantity_mw", sa.Double(), nullable=False),
        sa.Column("price_per_mwh", sa.Double(), nullable=False),
        sa.Column("end_price_per_mwh", sa.Double(), nullable=True),
        sa.Column("block", sa.String(), nullable=True),
        sa.Column("to_period", sa.Integer(), nullable=True),
        sa.Column("parent", sa.String(), nullable=True),
        sa.Column("exclusive_group", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["drx_auctions.id"], name="fk_drx_orders_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.id"], name="fk_drx_orders_participant"
        ),
        sa.PrimaryKeyConstraint("auction_id", "participant", "id", name="pk_drx_orders"),
    )
    op.create_table(
        "drx_results",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("curves", sa.JSON(), nullable=False),
        sa.Column("shares", sa.JSON(), nullable=False),
        sa.Column("full_document", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["drx_auctions.id"], name="fk_drx_results_auction_id"
        ),
        sa.ForeignKeyConstraint(["document"], ["documents.digest"], name="fk_drx_results_document"),
        sa.ForeignKeyConstraint(
            ["full_document"], ["documents.digest"], name="fk_drx_results_full_document"
        ),
        sa.PrimaryKeyConstraint("auction_id", name="pk_drx_results"),
    )
