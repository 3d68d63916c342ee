"""The coupling service's tables, forwarding, and jobs that rest."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "coupling_auctions",
        sa.Column("terms", sa.JSON(), nullable=False),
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
            ["input_hash"], ["documents.digest"], name="fk_coupling_auctions_input_hash"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_coupling_auctions_job_id"),
        sa.ForeignKeyConstraint(
            ["operator_id"], ["participants.id"], name="fk_coupling_auctions_operator_id"
        ),
        sa.ForeignKeyConstraint(
            ["system"], ["documents.digest"], name="fk_coupling_auctions_system"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_coupling_auctions"),
    )
    op.create_index("ix_coupling_auctions_closed_at", "coupling_auctions", ["closed_at"])
    op.create_index("ix_coupling_auctions_operator_id", "coupling_auctions", ["operator_id"])
    op.create_table(
        "forwardings",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("subject_id", sa.String(), nullable=False),
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("horizon", sa.JSON(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_forwardings_job_id"),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_forwardings_participant_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_forwardings"),
        sa.UniqueConstraint(
            "subject_id", "participant_id", name="uq_forwardings_subject_id_participant_id"
        ),
    )
    op.create_index("ix_forwardings_job_id", "forwardings", ["job_id"])
    op.create_table(
        "coupling_offers",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("rows", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["coupling_auctions.id"], name="fk_coupling_offers_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.id"], name="fk_coupling_offers_participant"
        ),
        sa.PrimaryKeyConstraint("auction_id", "participant", "id", name="pk_coupling_offers"),
    )
    op.create_table(
        "coupling_orders",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("zone", sa.String(), nullable=False),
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
            ["auction_id"], ["coupling_auctions.id"], name="fk_coupling_orders_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.id"], name="fk_coupling_orders_participant"
        ),
        sa.PrimaryKeyConstraint("auction_id", "participant", "id", name="pk_coupling_orders"),
    )
    op.create_table(
        "coupling_forecasts",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("rows", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["coupling_auctions.id"], name="fk_coupling_forecasts_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.id"], name="fk_coupling_forecasts_participant"
        ),
        sa.PrimaryKeyConstraint("auction_id", "participant", "id", name="pk_coupling_forecasts"),
    )
    op.create_table(
        "coupling_results",
        sa.Column("auction_id", sa.String(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("shares", sa.JSON(), nullable=False),
        sa.Column("full_document", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["coupling_auctions.id"], name="fk_coupling_results_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["document"], ["documents.digest"], name="fk_coupling_results_document"
        ),
        sa.ForeignKeyConstraint(
            ["full_document"], ["documents.digest"], name="fk_coupling_results_full_document"
        ),
        sa.PrimaryKeyConstraint("auction_id", name="pk_coupling_results"),
    )
    op.create_table(
        "forwarded_legs",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("forwarding_id", sa.String(), nullable=False),
        sa.Column("bid", sa.String(), nullable=False),
        sa.Column("period", sa.Integer(), nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("price_per_mwh", sa.Double(), nullable=False),
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=True),
        sa.Column("sold_mw", sa.Double(), nullable=False),
        sa.Column("onward", sa.JSON(), nullable=True),
        sa.ForeignKeyConstraint(
            ["forwarding_id"], ["forwardings.id"], name="fk_forwarded_legs_forwarding_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_forwarded_legs"),
    )
    op.create_index("ix_forwarded_legs_forwarding_id", "forwarded_legs", ["forwarding_id"])
    op.add_column("jobs", sa.Column("due_at", sa.DateTime(timezone=True), nullable=True))
