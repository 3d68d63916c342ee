"""How a dispute moves on and ends, and what that does to the ledger."""

from datetime import timedelta
from decimal import Decimal

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.billing import holds, months
from flexclear.chassis.billing.corrections import about, unbooked_corrections
from flexclear.chassis.billing.shown_lines import latest_lines
from flexclear.chassis.billing.tables import BilledLineRow, CorrectionRow, DisputeRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement.entries import add_entries, entry_pair
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added
from flexclear.contracts.disputes import DisputeStatus
from flexclear.contracts.events import DisputeChanged
from flexclear.contracts.registry import Role
from flexclear.contracts.settlement import SettlementLine
from flexclear.registry.billing import corrections, drafting, issuing
from flexclear.registry.billing.looks import look_at_dispute
from flexclear.registry.billing.vat import in_cents

AGREE_WITHIN, HOLD_AT_MOST = timedelta(days=30), timedelta(days=90)
"""Both count from the dispute's opening."""


def lock(session: Session, dispute: DisputeRow) -> None:
    """Keep readings and the closing of months out, and read the dispute again."""
    lock_payees(session, [dispute.payee_id])
    months.keep_months(session, dispute.buyer_id)
    session.refresh(dispute)


def refer(session: Session, dispute: DisputeRow) -> None:
    dispute.status, dispute.referred_at = "referred", now()
    look_at_dispute(session, dispute, dispute.created_at + HOLD_AT_MOST)
    tell_parties(session, dispute, "dispute.referred")


def end_hold(session: Session, dispute: DisputeRow) -> None:
    """Release the money. The dispute still waits for an agreement or a ruling."""
    holds.hold(session, dispute, Decimal(0))
    look_at_dispute(session, dispute, None)
    tell_parties(session, dispute, "dispute.hold_ended")


def settle(session: Session, dispute: DisputeRow, amount: Decimal) -> None:
    """Fix the line's amount for good, and book what the ledger lacks of it."""
    line = session.get_one(LineRow, dispute.line_id)
    agreed = _with_amount(latest_lines(session, [line])[0], amount, dispute.id)
    change = amount - dispute.booked_amount
    dispute.line = agreed.model_dump(mode="json")
    dispute.final_amount = dispute.booked_amount = amount
    for unbooked in unbooked_corrections(session, [line.id]).values():
        unbooked.status = "superseded"
    if not months.note_changes(session, [line]):
        cause = {"kind": "correction", "cause": "dispute", "cause_id": dispute.id}
        pair = line.payer_id, line.payee_id
        add_entries(session, entry_pair(*pair, change, **cause, line_id=line.id, day=line.day))
    elif change:
        _correct_closed_month(session, dispute, line, change)
    end(session, dispute, "upheld" if amount == dispute.disputed_amount else "changed")


def end(session: Session, dispute: DisputeRow, status: DisputeStatus) -> None:
    holds.hold(session, dispute, Decimal(0))
    dispute.status, dispute.ended_at, dispute.has_untold_lapse = status, now(), False
    look_at_dispute(session, dispute, None)
    tell_parties(session, dispute, f"dispute.{status}")


def tell_parties(session: Session, dispute: DisputeRow, event: str) -> None:
    news = DisputeChanged.model_validate(dispute, from_attributes=True)
    for party in (dispute.claimant_id, dispute.respondent_id):
        announce(session, party, event, dispute.id, news)
    if dispute.referred_at:
        announce(session, [Role.ADMIN], event, dispute.id, news)


def _correct_closed_month(
    session: Session, dispute: DisputeRow, line: LineRow, change: Decimal
) -> None:
    """Credit what an issued invoice has charged too much. The rest waits for the next invoice."""
    issuing.lock_numbers(session)  # No invoice must take the line's corrections meanwhile.
    credit = Decimal(0)
    if billed := session.get(BilledLineRow, line.id):
        invoice = drafting.find_invoice(session, billed.period_id, line.payer_id, line.payee_id)
        creditable = min(-change, _overcharged(session, billed, dispute.booked_amount))
        if invoice and invoice.issue and in_cents(creditable) > 0:
            credit = creditable
            correction = _book_outcome(session, dispute, line, -credit)
            dispute.credit_note_id = drafting.draft_credit_note(session, invoice, correction)
    if rest := change + credit:
        _book_outcome(session, dispute, line, rest)


def _overcharged(session: Session, billed: BilledLineRow, final_amount: Decimal) -> Decimal:
    """Return how much of what was invoiced for a line is no longer owed.

    A credit note refers to the invoice of the line's month, so that one's amount is a limit too.
    """
    first_invoiced = billed.payment - billed.penalty
    corrected = select(CorrectionRow.amount).filter_by(line_id=billed.line_id)
    corrected = corrected.where(CorrectionRow.invoice_id.is_not(None))
    invoiced = sum(session.scalars(corrected), first_invoiced)
    return min(invoiced - final_amount, invoiced, first_invoiced)


def _book_outcome(
    session: Session, dispute: DisputeRow, line: LineRow, amount: Decimal
) -> CorrectionRow:
    correction = CorrectionRow(
        id=new_id("correction"),
        **about(line),
        amount=amount,
        kind="correction",
        status="from_dispute",
        due_at=now(),
        decided_at=now(),
        is_announced=True,
        line=dispute.line,
        dispute_id=dispute.id,
    )
    corrections.book(session, [added(session, correction)])
    return correction


def _with_amount(line: SettlementLine, amount: Decimal, dispute_id: str) -> SettlementLine:
    """A rise first undoes the penalty. A cut first takes the payment, down to nothing."""
    change = amount - (line.payment - line.penalty)
    if change >= 0:
        penalty = max(line.penalty - change, Decimal(0))
    else:
        penalty = max(line.penalty, min(line.payment, Decimal(0)) - amount)
    figures = {"payment": amount + penalty, "penalty": penalty, "amount": amount}
    calculation = f"{written(amount)}, as fixed in {dispute_id}"
    explanation = f"{line.explanation} In its place, {dispute_id} has fixed {written(amount)}."
    if not change:
        calculation = line.calculation
        explanation = f"{line.explanation} This amount stands, as fixed in {dispute_id}."
    return line.model_copy(
        update=figures | {"calculation": calculation, "explanation": explanation}
    )


def written(amount: Decimal) -> str:
    return f"{amount.normalize():f}"
