"""Tenders, their bids, and the contracts that they give."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.create_table(
        "flex_tenders",
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("timezone", sa.String(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("area", sa.String()),
        sa.Column("buses", sa.JSON(none_as_null=True)),
        sa.Column("windows", sa.JSON(), nullable=False),
        sa.Column("spending", sa.JSON(), nullable=False),
        sa.Column("settlement", sa.JSON(), nullable=False),
        sa.Column("aggregators", sa.JSON(none_as_null=True)),
        sa.Column("shortest_run_minutes", sa.Integer(), nullable=False),
        sa.Column("longest_notice_minutes", sa.Integer(), nullable=False),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("case_without_bids", sa.String(), nullable=False),
        sa.Column("result", sa.String()),
        sa.Column("gate_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True)),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.Column("input_hash", sa.String()),
        sa.Column("job_id", sa.String()),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["case_without_bids"], ["documents.digest"], name="fk_flex_tenders_case_without_bids"
        ),
        sa.ForeignKeyConstraint(["grid_id"], ["flex_grids.id"], name="fk_flex_tenders_grid_id"),
        sa.ForeignKeyConstraint(
            ["input_hash"], ["documents.digest"], name="fk_flex_tenders_input_hash"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_flex_tenders_job_id"),
        sa.ForeignKeyConstraint(["result"], ["documents.digest"], name="fk_flex_tenders_result"),
        sa.PrimaryKeyConstraint("id", name="pk_flex_tenders"),
    )
    op.create_index("ix_flex_tenders_closed_at", "flex_tenders", ["closed_at"])
    op.create_index("ix_flex_tenders_grid_id", "flex_tenders", ["grid_id"])

    op.create_table(
        "flex_contracts",
        sa.Column("tender_id", sa.String(), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("aggregator", sa.String(), nullable=False),
        sa.Column("bid", sa.String(), nullable=False),
        sa.Column("window", sa.String(), nullable=False),
        sa.Column("direction", sa.String(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_held_day", sa.Date(), nullable=False),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("portfolio", sa.String()),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("availability_price_per_mwh", sa.Double(), nullable=False),
        sa.Column("use_price_per_mwh", sa.Double(), nullable=False),
        sa.Column("max_hours", sa.Double()),
        sa.Column("max_runs", sa.Integer()),
        sa.Column("max_run_minutes", sa.Integer()),
        sa.Column("ended_from", sa.Date()),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["participants.id"], name="fk_flex_contracts_aggregator"
        ),
        sa.ForeignKeyConstraint(["grid_id"], ["flex_grids.id"], name="fk_flex_contracts_grid_id"),
        sa.ForeignKeyConstraint(
            ["tender_id"], ["flex_tenders.id"], name="fk_flex_contracts_tender_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_contracts"),
    )
    op.create_index("ix_flex_contracts_aggregator", "flex_contracts", ["aggregator"])
    op.create_index(
        "ix_flex_contracts_grid_id_last_held_day", "flex_contracts", ["grid_id", "last_held_day"]
    )
    op.create_index("ix_flex_contracts_tender_id", "flex_contracts", ["tender_id"])

    op.create_table(
        "flex_tender_bids",
        sa.Column("tender_id", sa.String(), nullable=False),
        sa.Column("aggregator", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("window", sa.String(), nullable=False),
        sa.Column("quantity_mw", sa.Double(), nullable=False),
        sa.Column("min_quantity_mw", sa.Double(), nullable=False),
        sa.Column("availability_price_per_mwh", sa.Double(), nullable=False),
        sa.Column("use_price_per_mwh", sa.Double(), nullable=False),
        sa.Column("max_hours", sa.Double()),
        sa.Column("max_runs", sa.Integer()),
        sa.Column("max_run_minutes", sa.Integer()),
        sa.Column("resources", sa.String()),
        sa.Column("portfolio", sa.String()),
        sa.Column("pool_id", sa.String(), nullable=False),
        sa.Column("pool_mw", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["participants.id"], name="fk_flex_tender_bids_aggregator"
        ),
        sa.ForeignKeyConstraint(
            ["tender_id"], ["flex_tenders.id"], name="fk_flex_tender_bids_tender_id"
        ),
        sa.PrimaryKeyConstraint("tender_id", "aggregator", "id", name="pk_flex_tender_bids"),
    )
    op.add_column("flex_bids", sa.Column("contract_id", sa.String()))
