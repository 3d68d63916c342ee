"""Profiles, pooled settlement lines, and the Shapeshifter adapter."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "uftp_cursor",
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("event_number", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_uftp_cursor"),
    )
    op.create_table(
        "uftp_parties",
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("domain", sa.String(), nullable=False),
        sa.Column("public_key", sa.String(), nullable=False),
        sa.Column("endpoint", sa.String(), nullable=True),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("currency", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name="fk_uftp_parties_participant_id"
        ),
        sa.PrimaryKeyConstraint("participant_id", name="pk_uftp_parties"),
        sa.UniqueConstraint("domain", "role", name="uq_uftp_parties_domain_role"),
    )
    op.create_table(
        "uftp_congestion_points",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("dso_id", sa.String(), nullable=False),
        sa.Column("address", sa.String(), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("buses", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["dso_id"], ["participants.id"], name="fk_uftp_congestion_points_dso_id"
        ),
        sa.ForeignKeyConstraint(
            ["grid_id"], ["flex_grids.id"], name="fk_uftp_congestion_points_grid_id"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_uftp_congestion_points"),
        sa.UniqueConstraint("dso_id", "address", name="uq_uftp_congestion_points_dso_id_address"),
    )
    op.create_table(
        "flex_profiles",
        sa.Column("call_id", sa.String(), nullable=False),
        sa.Column("aggregator", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("claims", sa.JSON(), nullable=False),
        sa.Column("row_count", sa.Integer(), nullable=False),
        sa.Column("pool", sa.JSON(), nullable=True),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["participants.id"], name="fk_flex_profiles_aggregator"
        ),
        sa.ForeignKeyConstraint(["call_id"], ["flex_calls.id"], name="fk_flex_profiles_call_id"),
        sa.PrimaryKeyConstraint("call_id", "aggregator", "id", name="pk_flex_profiles"),
    )
    op.create_table(
        "uftp_messages",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("aggregator_id", sa.String(), nullable=False),
        sa.Column("dso_id", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("message_id", sa.String(), nullable=False),
        sa.Column("conversation_id", sa.String(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("topic", sa.String(), nullable=True),
        sa.Column("call_id", sa.String(), nullable=True),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("result", sa.String(), nullable=True),
        sa.Column("detail", sa.String(), nullable=True),
        sa.Column("deadline", sa.DateTime(timezone=True), nullable=True),
        sa.Column("delivered_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["aggregator_id"], ["participants.id"], name="fk_uftp_messages_aggregator_id"
        ),
        sa.ForeignKeyConstraint(["call_id"], ["flex_calls.id"], name="fk_uftp_messages_call_id"),
        sa.ForeignKeyConstraint(["dso_id"], ["participants.id"], name="fk_uftp_messages_dso_id"),
        sa.PrimaryKeyConstraint("id", name="pk_uftp_messages"),
    )
    op.create_index(
        "ix_uftp_messages_aggregator_id_conversation_id",
        "uftp_messages",
        ["aggregator_id", "conversation_id"],
    )
    op.create_index(
        "ix_uftp_messages_aggregator_id_message_id",
        "uftp_messages",
        ["aggregator_id", "message_id"],
    )
    op.create_index(
        "ix_uftp_messages_aggregator_id_topic", "uftp_messages", ["aggregator_id", "topic"]
    )
    op.create_index("ix_uftp_messages_call_id", "uftp_messages", ["call_id"])
    op.create_index("ix_uftp_messages_dso_id", "uftp_messages", ["dso_id"])

    op.create_table(
        "flex_profile_awards",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("call_id", sa.String(), nullable=False),
        sa.Column("aggregator", sa.String(), nullable=False),
        sa.Column("profile", sa.String(), nullable=False),
        sa.Column("option", sa.String(), nullable=True),
        sa.Column("factor", sa.Double(), nullable=False),
        sa.Column("amount", sa.String(), nullable=False),
        sa.Column("moves", sa.JSON(), nullable=False),
        sa.Column("reason", sa.String(), nullable=True),
        sa.Column("claims", sa.JSON(), nullable=False),
        sa.Column("line_ids", sa.JSON(), nullable=False),
        sa.Column("cancelled_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("cancelled_since", sa.String(), nullable=True),
        sa.Column("congestions", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["participants.id"], name="fk_flex_profile_awards_aggregator"
        ),
        sa.ForeignKeyConstraint(
            ["call_id"], ["flex_results.call_id"], name="fk_flex_profile_awards_call_id"
        ),
        sa.ForeignKeyConstraint(
            ["congestions"], ["documents.digest"], name="fk_flex_profile_awards_congestions"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_flex_profile_awards"),
        sa.UniqueConstraint(
            "call_id",
            "aggregator",
            "profile",
            name="uq_flex_profile_awards_call_id_aggregator_profile",
        ),
    )
    op.add_column("settlement_lines", sa.Column("pool", sa.JSON(), nullable=True))
