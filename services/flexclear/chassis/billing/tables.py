"""The tables of billing."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.database import Base, Serial
from flexclear.chassis.storage.rows import Identified
from flexclear.chassis.tables import RunRow

UNDECIDED = ("pending", "overdue")
UNBOOKED = (*UNDECIDED, "declined")
"""A line has at most one correction with such a status."""
BOOKED = ("approved", "from_dispute")
RUNNING, FINAL = ("open", "referred"), ("upheld", "changed")
"""A line has at most one dispute with any of these statuses."""


class DetailsRow(Base):
    __tablename__ = "billing_details"

    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    details: Mapped[dict[str, Any]] = mapped_column(JSON)
    number_prefix: Mapped[str | None] = mapped_column(unique=True)
    looks_at: Mapped[datetime | None] = mapped_column(index=True)
    """A sweep next looks at this buyer's months and corrections then."""
    entered_by: Mapped[str | None]
    """This admin has entered the details on the participant's behalf."""


class ReminderRow(Base):
    """So many reminders have gone out about an overdue month or a waiting invoice."""

    __tablename__ = "billing_reminders"

    buyer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    subject_id: Mapped[str] = mapped_column(primary_key=True)
    """This is the subject of the events: a month such as 2027-01, or an invoice's id."""
    sent: Mapped[int]
    last_sent_on: Mapped[date]


class ReminderRoundRow(Base):
    """The reminders that were due on this day have gone out. Only the latest day is kept."""

    __tablename__ = "billing_reminder_rounds"

    day: Mapped[date] = mapped_column(primary_key=True)


class PeriodRow(RunRow):
    """A month has a row from the moment when it begins to close."""

    __tablename__ = "billing_periods"
    __table_args__ = (UniqueConstraint("buyer_id", "month"),)

    buyer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    month: Mapped[date]
    """This is the month's first day."""
    deadline: Mapped[datetime]
    attempt: Mapped[int] = mapped_column(default=0)
    """Only the worker that has last counted this up may write."""
    is_frozen: Mapped[bool] = mapped_column(default=False)
    """The copies of the lines are final, and the ledger takes no more transfers for them."""
    lines: Mapped[int] = mapped_column(default=0)
    closed_at: Mapped[datetime | None]
    closed_by: Mapped[str | None]
    """This admin has asked for the closing, because the month was overdue."""


class BilledLineRow(Base):
    """A line as it stood when its month closed."""

    __tablename__ = "billed_lines"
    __table_args__ = (Index(None, "period_id", "payer_id", "payee_id"),)

    line_id: Mapped[str] = mapped_column(ForeignKey("settlement_lines.id"), primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("billing_periods.id"))
    payer_id: Mapped[str]
    payee_id: Mapped[str]
    day: Mapped[date]
    product: Mapped[str]
    mwh: Mapped[float]
    payment: Mapped[Decimal]
    penalty: Mapped[Decimal]
    dispute_id: Mapped[str | None]
    """This dispute had fixed the line's amount by then."""
    document: Mapped[str]
    row: Mapped[int]
    """The whole line is this row of that document, as JSON. Lines compress better together."""


class ChangedLineRow(Base):
    """This line changed while its month was being copied, and is to be copied again."""

    __tablename__ = "changed_lines"

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    period_id: Mapped[str] = mapped_column(ForeignKey("billing_periods.id"), index=True)
    line_id: Mapped[str]


class InvoiceRow(Identified):
    __tablename__ = "invoices"
    __table_args__ = (
        UniqueConstraint("buyer_id", "kind", "sequence"),
        Index(None, "supplier_id", "id"),
        Index(None, "customer_id", "id"),
    )

    kind: Mapped[str]
    period_id: Mapped[str] = mapped_column(ForeignKey("billing_periods.id"), index=True)
    buyer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    supplier_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    customer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    exact_amount: Mapped[Decimal]
    net: Mapped[Decimal]
    positions: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    refers_to: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    sequence: Mapped[int | None]
    """Like `issue`, this is missing while a party has given no billing details."""
    issue: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"))
    is_rendered: Mapped[bool] = mapped_column(default=False, index=True)
    files: Mapped[dict[str, list[str]]] = mapped_column(JSON, default=dict)
    """For each format, these documents are the parts of its file."""

    period: Mapped[PeriodRow] = relationship()


class _AboutLine(Identified):
    __abstract__ = True

    line_id: Mapped[str] = mapped_column(ForeignKey("settlement_lines.id"), index=True)
    buyer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    payer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    payee_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    day: Mapped[date]


class CorrectionRow(_AboutLine):
    """A correction's amount never changes. A new one supersedes it, so none is approved unseen."""

    __tablename__ = "corrections"
    __table_args__ = (
        Index(None, "payer_id", "id"),
        Index(None, "payee_id", "id"),
        Index(None, "buyer_id", "status"),
    )

    amount: Mapped[Decimal]
    kind: Mapped[str]
    status: Mapped[str]
    due_at: Mapped[datetime]
    is_announced: Mapped[bool] = mapped_column(default=False, index=True)
    decided_at: Mapped[datetime | None]
    reason: Mapped[str | None]
    booked_on: Mapped[date | None]
    line: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    dispute_id: Mapped[str | None] = mapped_column(ForeignKey("disputes.id"))
    invoice_id: Mapped[str | None] = mapped_column(ForeignKey("invoices.id"), index=True)

    @property
    def approver_id(self) -> str | None:
        """Return the party that would lose. Nobody approves the outcome of a dispute."""
        if self.dispute_id:
            return None
        return self.payer_id if self.amount > 0 else self.payee_id


class DisputeRow(_AboutLine):
    __tablename__ = "disputes"
    __table_args__ = (Index(None, "payee_id", "day"), Index(None, "payer_id", "id"))

    claimant_id: Mapped[str]
    status: Mapped[str]
    correction_id: Mapped[str | None]
    disputed_amount: Mapped[Decimal]
    booked_amount: Mapped[Decimal]
    """The ledger now has this for the line, which a reading may change until the dispute ends."""
    claimed_amount: Mapped[Decimal]
    is_claim_standing: Mapped[bool] = mapped_column(default=True)
    """The respondent can accept the claimed amount. The hold goes by that amount either way."""
    offered_amount: Mapped[Decimal | None]
    has_untold_lapse: Mapped[bool] = mapped_column(default=False, index=True)
    """Named amounts have lapsed, and a sweep is still to tell the parties."""
    least_amount: Mapped[Decimal]
    most_amount: Mapped[Decimal]
    held: Mapped[Decimal]
    final_amount: Mapped[Decimal | None]
    line: Mapped[dict[str, Any]] = mapped_column(JSON, deferred=True)
    """This is the line as it was disputed, and in the end as it was agreed."""
    step_at: Mapped[datetime | None] = mapped_column(index=True)
    """The dispute is referred then, or its hold ends."""
    referred_at: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]
    decided_by: Mapped[str | None]
    credit_note_id: Mapped[str | None] = mapped_column(ForeignKey("invoices.id"))

    messages: Mapped[list["DisputeMessageRow"]] = relationship(order_by="DisputeMessageRow.id")
    evidence: Mapped[list["EvidenceRow"]] = relationship(order_by="EvidenceRow.id")

    @property
    def respondent_id(self) -> str:
        return self.payee_id if self.claimant_id == self.payer_id else self.payer_id

    @property
    def is_final(self) -> bool:
        return self.status in FINAL

    def let_amounts_lapse(self) -> None:
        """Keep amounts from being accepted that were named before the line's figures changed."""
        if self.is_claim_standing or self.offered_amount is not None:
            self.is_claim_standing, self.offered_amount = False, None
            self.has_untold_lapse = True


class _Contribution(Identified):
    __abstract__ = True

    dispute_id: Mapped[str] = mapped_column(ForeignKey("disputes.id"), index=True)
    author_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))


class DisputeMessageRow(_Contribution):
    __tablename__ = "dispute_messages"

    text: Mapped[str]
    amount: Mapped[Decimal | None]


class EvidenceRow(_Contribution):
    __tablename__ = "dispute_evidence"

    name: Mapped[str]
    size_bytes: Mapped[int]
    sha256: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
