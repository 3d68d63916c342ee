"""Meter uploads, deadlines for readings, and what each settlement line was measured on."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_IS_UPLOADED = sa.text("upload_id IS NOT NULL")


def upgrade() -> None:
    _extend_lines()
    _create_uploads()
    _create_moves()
    for table in ("drx_auctions", "coupling_auctions", "iso_auctions"):
        op.add_column(
            table, sa.Column("strict", sa.Boolean(), server_default=sa.false(), nullable=False)
        )
    op.add_column("resources", sa.Column("former_technology", sa.String()))
    op.create_table(
        "settlement_tallies",
        sa.Column("number", _SERIAL, nullable=False),
        sa.Column("subject_id", sa.String(), nullable=False),
        sa.Column("tally", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_settlement_tallies"),
    )
    op.create_index("ix_settlement_tallies_subject_id", "settlement_tallies", ["subject_id"])
    op.create_table(
        "strict_terms",
        sa.Column("scope_id", sa.String(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("timezone", sa.String(), nullable=False),
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("scope_id", "last_day", name="pk_strict_terms"),
    )


def _extend_lines() -> None:
    for column in (
        sa.Column("due_at", sa.DateTime(timezone=True)),
        sa.Column("has_gaps", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("reckoning", sa.JSON(none_as_null=True)),
        sa.Column("revision", sa.Integer(), server_default="0", nullable=False),
    ):
        op.add_column("settlement_lines", column)
    for columns in (["payee_id", "location", "day"], ["status", "due_at"]):
        op.create_index(f"ix_settlement_lines_{'_'.join(columns)}", "settlement_lines", columns)


def _create_uploads() -> None:
    op.add_column("meter_days", sa.Column("estimated", sa.LargeBinary()))
    op.add_column("meter_days", sa.Column("upload_id", sa.String()))
    op.add_column("meter_days", sa.Column("last_turn", sa.Integer()))
    op.create_index(
        "ix_meter_days_upload_id",
        "meter_days",
        ["upload_id"],
        sqlite_where=_IS_UPLOADED,
        postgresql_where=_IS_UPLOADED,
    )
    op.create_table(
        "meter_uploads",
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("turn", sa.Integer()),
        sa.Column("receipt", sa.JSON(), nullable=False),
        sa.Column("faults", sa.JSON(), nullable=False),
        sa.Column("is_finished", sa.Boolean(), nullable=False),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_meter_uploads"),
        sa.UniqueConstraint("turn", name="uq_meter_uploads_turn"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_meter_uploads_job_id"),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_meter_uploads_participant_id"
        ),
    )
    for column in ("participant_id", "is_finished"):
        op.create_index(f"ix_meter_uploads_{column}", "meter_uploads", [column])
    op.create_table(
        "meter_upload_parts",
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("file_id", sa.String(), nullable=False),
        sa.Column("stored_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("number", "file_id", name="pk_meter_upload_parts"),
    )


def _create_moves() -> None:
    """Create the index from meters to their lines, and fill it for the lines that are stored."""
    key = ["meter_id", "day", "location", "is_named", "payee_id"]
    moves = op.create_table(
        "meter_moves",
        sa.Column("meter_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("location", sa.String(), nullable=False),
        sa.Column("is_named", sa.Boolean(), nullable=False),
        sa.Column("payee_id", sa.String(), nullable=False),
        sa.Column("technology", sa.String(), server_default="other", nullable=False),
        sa.Column("power_mw", sa.Double()),
        sa.PrimaryKeyConstraint(*key, name="pk_meter_moves"),
    )
    op.create_index(
        "ix_meter_moves_payee_id_location_day", "meter_moves", ["payee_id", "location", "day"]
    )
    line = sa.table(
        "settlement_lines",
        sa.column("meters", sa.JSON()),
        sa.column("day", sa.Date()),
        sa.column("is_named", sa.Boolean()),
        *(sa.column(name) for name in ("location", "payee_id", "product", "status")),
    ).c
    moving = ("firm", "option", "real_time", "sale", "payback", "forwarded")
    is_response = line.is_named & line.product.in_(("energy", "balancing"))
    stored = sa.select(line.meters, line.day, line.location, line.is_named, line.payee_id).where(
        line.product.in_(moving) | is_response, line.status != "cancelled"
    )
    found = {
        (meter, *place) for meters, *place in op.get_bind().execute(stored) for meter in meters
    }
    if found:
        op.bulk_insert(moves, [dict(zip(key, row, strict=True)) for row in sorted(found)])
