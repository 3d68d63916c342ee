"""Studies of tariffs."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "iso_tariff_studies",
        sa.Column("operator_id", sa.String(), nullable=False),
        sa.Column("auction_id", sa.String(), nullable=True),
        sa.Column("input_hash", sa.String(), nullable=False),
        sa.Column("request", sa.String(), nullable=False),
        sa.Column("document", sa.String(), nullable=True),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["auction_id"], ["iso_auctions.id"], name="fk_iso_tariff_studies_auction_id"
        ),
        sa.ForeignKeyConstraint(
            ["document"], ["documents.digest"], name="fk_iso_tariff_studies_document"
        ),
        sa.ForeignKeyConstraint(
            ["input_hash"], ["documents.digest"], name="fk_iso_tariff_studies_input_hash"
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_iso_tariff_studies_job_id"),
        sa.ForeignKeyConstraint(
            ["operator_id"], ["participants.id"], name="fk_iso_tariff_studies_operator_id"
        ),
        sa.ForeignKeyConstraint(
            ["request"], ["documents.digest"], name="fk_iso_tariff_studies_request"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_iso_tariff_studies"),
    )
    op.create_index("ix_iso_tariff_studies_operator_id", "iso_tariff_studies", ["operator_id"])
