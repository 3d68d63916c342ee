"""How a dispute moves on and ends, and what that does to the ledger."""

from datetime import timedelta
from decimal import Decimal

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
from flexclear.registry.billing import corrections, drafting
from flexclear.registry.billing.reminders import look_at_dispute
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
    dispute.status, dispute.ended_at = status, now()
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
    """A cut to an issued invoice gets a credit note. All else waits for the next invoice."""
    correction = CorrectionRow(
        id=new_id("correction"),
        **about(line),
        amount=change,
        kind="correction",
        status="approved",
        due_at=now(),
        decided_at=now(),
        is_announced=True,
        line=dispute.line,
        dispute_id=dispute.id,
    )
    corrections.book(session, [added(session, correction)])
    if in_cents(change) < 0 and (billed := session.get(BilledLineRow, line.id)):
        invoice = drafting.find_invoice(session, billed.period_id, line.payer_id, line.payee_id)
        if invoice and invoice.issue:
            dispute.credit_note_id = drafting.draft_credit_note(session, invoice, correction)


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
        explanation = f"{line.explanation} This was confirmed in {dispute_id}."
    return line.model_copy(
        update=figures | {"calculation": calculation, "explanation": explanation}
    )


def written(amount: Decimal) -> str:
    return f"{amount.normalize():f}"
