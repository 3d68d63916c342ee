"""Billing details and periods, invoices, late corrections and disputes."""

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.create_table(
        "billing_details",
        sa.Column("participant_id", sa.String(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("number_prefix", sa.String(), nullable=True),
        sa.Column("looks_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("entered_by", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(
            ["participant_id"], ["participants.id"], name=op.f("fk_billing_details_participant_id")
        ),
        sa.PrimaryKeyConstraint("participant_id", name=op.f("pk_billing_details")),
        sa.UniqueConstraint("number_prefix", name=op.f("uq_billing_details_number_prefix")),
    )
    with op.batch_alter_table("billing_details", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_billing_details_looks_at"), ["looks_at"], unique=False)

    op.create_table(
        "billing_reminders",
        sa.Column("buyer_id", sa.String(), nullable=False),
        sa.Column("subject_id", sa.String(), nullable=False),
        sa.Column("sent", sa.Integer(), nullable=False),
        sa.Column("last_sent_on", sa.Date(), nullable=False),
        sa.ForeignKeyConstraint(
            ["buyer_id"], ["participants.id"], name=op.f("fk_billing_reminders_buyer_id")
        ),
        sa.PrimaryKeyConstraint("buyer_id", "subject_id", name=op.f("pk_billing_reminders")),
    )
    op.create_table(
        "billing_reminder_rounds",
        sa.Column("day", sa.Date(), nullable=False),
        sa.PrimaryKeyConstraint("day", name=op.f("pk_billing_reminder_rounds")),
    )
    op.create_table(
        "billing_periods",
        sa.Column("buyer_id", sa.String(), nullable=False),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("deadline", sa.DateTime(timezone=True), nullable=False),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("is_frozen", sa.Boolean(), nullable=False),
        sa.Column("lines", sa.Integer(), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("closed_by", sa.String(), nullable=True),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["buyer_id"], ["participants.id"], name=op.f("fk_billing_periods_buyer_id")
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_billing_periods_job_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_billing_periods")),
        sa.UniqueConstraint("buyer_id", "month", name=op.f("uq_billing_periods_buyer_id_month")),
    )
    op.create_table(
        "billed_lines",
        sa.Column("line_id", sa.String(), nullable=False),
        sa.Column("period_id", sa.String(), nullable=False),
        sa.Column("payer_id", sa.String(), nullable=False),
        sa.Column("payee_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("product", sa.String(), nullable=False),
        sa.Column("mwh", sa.Double(), nullable=False),
        sa.Column("payment", sa.String(), nullable=False),
        sa.Column("penalty", sa.String(), nullable=False),
        sa.Column("dispute_id", sa.String(), nullable=True),
        sa.Column("document", sa.String(), nullable=False),
        sa.Column("row", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["line_id"], ["settlement_lines.id"], name=op.f("fk_billed_lines_line_id")
        ),
        sa.ForeignKeyConstraint(
            ["period_id"], ["billing_periods.id"], name=op.f("fk_billed_lines_period_id")
        ),
        sa.PrimaryKeyConstraint("line_id", name=op.f("pk_billed_lines")),
    )
    with op.batch_alter_table("billed_lines", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_billed_lines_period_id_payer_id_payee_id"),
            ["period_id", "payer_id", "payee_id"],
            unique=False,
        )

    op.create_table(
        "changed_lines",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("period_id", sa.String(), nullable=False),
        sa.Column("line_id", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(
            ["period_id"], ["billing_periods.id"], name=op.f("fk_changed_lines_period_id")
        ),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_changed_lines")),
    )
    with op.batch_alter_table("changed_lines", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_changed_lines_period_id"), ["period_id"], unique=False)

    op.create_table(
        "invoices",
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("period_id", sa.String(), nullable=False),
        sa.Column("buyer_id", sa.String(), nullable=False),
        sa.Column("supplier_id", sa.String(), nullable=False),
        sa.Column("customer_id", sa.String(), nullable=False),
        sa.Column("exact_amount", sa.String(), nullable=False),
        sa.Column("net", sa.String(), nullable=False),
        sa.Column("positions", sa.JSON(), nullable=False),
        sa.Column("refers_to", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("sequence", sa.Integer(), nullable=True),
        sa.Column("issue", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("job_id", sa.String(), nullable=True),
        sa.Column("is_rendered", sa.Boolean(), nullable=False),
        sa.Column("files", sa.JSON(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["buyer_id"], ["participants.id"], name=op.f("fk_invoices_buyer_id")
        ),
        sa.ForeignKeyConstraint(
            ["customer_id"], ["participants.id"], name=op.f("fk_invoices_customer_id")
        ),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_invoices_job_id")),
        sa.ForeignKeyConstraint(
            ["period_id"], ["billing_periods.id"], name=op.f("fk_invoices_period_id")
        ),
        sa.ForeignKeyConstraint(
            ["supplier_id"], ["participants.id"], name=op.f("fk_invoices_supplier_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_invoices")),
        sa.UniqueConstraint(
            "buyer_id", "kind", "sequence", name=op.f("uq_invoices_buyer_id_kind_sequence")
        ),
    )
    with op.batch_alter_table("invoices", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_invoices_customer_id_id"), ["customer_id", "id"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_invoices_is_rendered"), ["is_rendered"], unique=False)
        batch_op.create_index(batch_op.f("ix_invoices_period_id"), ["period_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_invoices_supplier_id_id"), ["supplier_id", "id"], unique=False
        )

    op.create_table(
        "disputes",
        sa.Column("claimant_id", sa.String(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("correction_id", sa.String(), nullable=True),
        sa.Column("disputed_amount", sa.String(), nullable=False),
        sa.Column("booked_amount", sa.String(), nullable=False),
        sa.Column("claimed_amount", sa.String(), nullable=False),
        sa.Column("is_claim_standing", sa.Boolean(), nullable=False),
        sa.Column("offered_amount", sa.String(), nullable=True),
        sa.Column("has_untold_lapse", sa.Boolean(), nullable=False),
        sa.Column("least_amount", sa.String(), nullable=False),
        sa.Column("most_amount", sa.String(), nullable=False),
        sa.Column("held", sa.String(), nullable=False),
        sa.Column("final_amount", sa.String(), nullable=True),
        sa.Column("line", sa.JSON(), nullable=False),
        sa.Column("step_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("referred_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("decided_by", sa.String(), nullable=True),
        sa.Column("credit_note_id", sa.String(), nullable=True),
        sa.Column("line_id", sa.String(), nullable=False),
        sa.Column("buyer_id", sa.String(), nullable=False),
        sa.Column("payer_id", sa.String(), nullable=False),
        sa.Column("payee_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["buyer_id"], ["participants.id"], name=op.f("fk_disputes_buyer_id")
        ),
        sa.ForeignKeyConstraint(
            ["credit_note_id"], ["invoices.id"], name=op.f("fk_disputes_credit_note_id")
        ),
        sa.ForeignKeyConstraint(
            ["line_id"], ["settlement_lines.id"], name=op.f("fk_disputes_line_id")
        ),
        sa.ForeignKeyConstraint(
            ["payee_id"], ["participants.id"], name=op.f("fk_disputes_payee_id")
        ),
        sa.ForeignKeyConstraint(
            ["payer_id"], ["participants.id"], name=op.f("fk_disputes_payer_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_disputes")),
    )
    with op.batch_alter_table("disputes", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_disputes_has_untold_lapse"), ["has_untold_lapse"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_disputes_line_id"), ["line_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_disputes_payee_id_day"), ["payee_id", "day"], unique=False
        )
        batch_op.create_index(
            batch_op.f("ix_disputes_payer_id_id"), ["payer_id", "id"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_disputes_step_at"), ["step_at"], unique=False)

    op.create_table(
        "corrections",
        sa.Column("amount", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("is_announced", sa.Boolean(), nullable=False),
        sa.Column("decided_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("reason", sa.String(), nullable=True),
        sa.Column("booked_on", sa.Date(), nullable=True),
        sa.Column("line", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("dispute_id", sa.String(), nullable=True),
        sa.Column("invoice_id", sa.String(), nullable=True),
        sa.Column("line_id", sa.String(), nullable=False),
        sa.Column("buyer_id", sa.String(), nullable=False),
        sa.Column("payer_id", sa.String(), nullable=False),
        sa.Column("payee_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["buyer_id"], ["participants.id"], name=op.f("fk_corrections_buyer_id")
        ),
        sa.ForeignKeyConstraint(
            ["dispute_id"], ["disputes.id"], name=op.f("fk_corrections_dispute_id")
        ),
        sa.ForeignKeyConstraint(
            ["invoice_id"], ["invoices.id"], name=op.f("fk_corrections_invoice_id")
        ),
        sa.ForeignKeyConstraint(
            ["line_id"], ["settlement_lines.id"], name=op.f("fk_corrections_line_id")
        ),
        sa.ForeignKeyConstraint(
            ["payee_id"], ["participants.id"], name=op.f("fk_corrections_payee_id")
        ),
        sa.ForeignKeyConstraint(
            ["payer_id"], ["participants.id"], name=op.f("fk_corrections_payer_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_corrections")),
    )
    with op.batch_alter_table("corrections", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_corrections_buyer_id_status"), ["buyer_id", "status"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_corrections_invoice_id"), ["invoice_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_corrections_is_announced"), ["is_announced"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_corrections_line_id"), ["line_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_corrections_payee_id_id"), ["payee_id", "id"], unique=False
        )
        batch_op.create_index(
            batch_op.f("ix_corrections_payer_id_id"), ["payer_id", "id"], unique=False
        )

    op.create_table(
        "dispute_evidence",
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("size_bytes", sa.Integer(), nullable=False),
        sa.Column("sha256", sa.String(), nullable=False),
        sa.Column("dispute_id", sa.String(), nullable=False),
        sa.Column("author_id", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["author_id"], ["participants.id"], name=op.f("fk_dispute_evidence_author_id")
        ),
        sa.ForeignKeyConstraint(
            ["dispute_id"], ["disputes.id"], name=op.f("fk_dispute_evidence_dispute_id")
        ),
        sa.ForeignKeyConstraint(
            ["sha256"], ["documents.digest"], name=op.f("fk_dispute_evidence_sha256")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_dispute_evidence")),
    )
    with op.batch_alter_table("dispute_evidence", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_dispute_evidence_dispute_id"), ["dispute_id"], unique=False
        )

    op.create_table(
        "dispute_messages",
        sa.Column("text", sa.String(), nullable=False),
        sa.Column("amount", sa.String(), nullable=True),
        sa.Column("dispute_id", sa.String(), nullable=False),
        sa.Column("author_id", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["author_id"], ["participants.id"], name=op.f("fk_dispute_messages_author_id")
        ),
        sa.ForeignKeyConstraint(
            ["dispute_id"], ["disputes.id"], name=op.f("fk_dispute_messages_dispute_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_dispute_messages")),
    )
    with op.batch_alter_table("dispute_messages", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_dispute_messages_dispute_id"), ["dispute_id"], unique=False
        )

    with op.batch_alter_table("ledger_entries", schema=None) as batch_op:
        batch_op.add_column(sa.Column("cause", sa.String(), nullable=True))
        batch_op.add_column(sa.Column("cause_id", sa.String(), nullable=True))
        batch_op.add_column(
            sa.Column("is_held", sa.Boolean(), server_default=sa.false(), nullable=False)
        )
