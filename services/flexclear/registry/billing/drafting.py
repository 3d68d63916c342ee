"""Drawing up invoices and credit notes, and booking their rounding."""

from datetime import date

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from flexclear.chassis.billing.months import booking_day, last_day_of
from flexclear.chassis.billing.tables import BOOKED, CorrectionRow, InvoiceRow, PeriodRow
from flexclear.chassis.settlement.entries import add_entries, entry_pair
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added
from flexclear.contracts.billing import Issue, Preceding
from flexclear.registry.billing import issuing
from flexclear.registry.billing.invoices import tell_parties
from flexclear.registry.billing.positions import Sums
from flexclear.registry.billing.vat import in_cents


def awaits_invoice(buyer_id: str) -> ColumnElement[bool]:
    """Select a buyer's booked corrections that are on no invoice yet."""
    is_booked = (CorrectionRow.buyer_id == buyer_id) & CorrectionRow.status.in_(BOOKED)
    is_between_two = CorrectionRow.payer_id != CorrectionRow.payee_id
    return is_booked & is_between_two & CorrectionRow.invoice_id.is_(None)


def find_invoice(
    session: Session, period_id: str, customer_id: str, supplier_id: str
) -> InvoiceRow | None:
    query = select(InvoiceRow).filter_by(period_id=period_id, kind="invoice")
    return session.scalar(query.filter_by(customer_id=customer_id, supplier_id=supplier_id))


def draft_invoice(
    session: Session, period: PeriodRow, customer_id: str, supplier_id: str, sums: Sums
) -> None:
    """Bill a pair's lines and the booked corrections to earlier months, unless that is done."""
    issuing.lock_numbers(session)
    if find_invoice(session, period.id, customer_id, supplier_id):
        return
    query = select(CorrectionRow).filter_by(payer_id=customer_id, payee_id=supplier_id)
    query = query.where(awaits_invoice(period.buyer_id), CorrectionRow.day < period.month)
    sums.add_corrections(corrections := session.scalars(query.order_by(CorrectionRow.id)).all())
    if not sums.line_id:  # Another month has taken the pair's corrections meanwhile.
        return
    parties = {"customer_id": customer_id, "supplier_id": supplier_id}
    invoice = _draft(session, period, sums, last_day_of(period.month), kind="invoice", **parties)
    for correction in corrections:
        correction.invoice_id = invoice.id
    if not issuing.issue(session, invoice):
        tell_parties(session, invoice, "invoice.waiting_for_details")


def draft_credit_note(session: Session, lowered: InvoiceRow, correction: CorrectionRow) -> str:
    """Issue a credit note for a dispute's outcome, and return its id."""
    issuing.lock_numbers(session)
    (sums := Sums()).add_credit(correction)
    issued = Issue.model_validate(lowered.issue)
    preceding = Preceding(id=lowered.id, number=issued.number, issued_on=issued.issued_on)
    note = _draft(
        session,
        lowered.period,
        sums,
        booking_day(session, lowered.buyer_id),
        kind="credit_note",
        customer_id=lowered.customer_id,
        supplier_id=lowered.supplier_id,
        refers_to=preceding.model_dump(mode="json"),
    )
    correction.invoice_id = note.id
    issuing.issue(session, note)
    return note.id


def _draft(
    session: Session, period: PeriodRow, sums: Sums, booked_on: date, **columns: object
) -> InvoiceRow:
    invoice = InvoiceRow(
        id=new_id("invoice"),
        period_id=period.id,
        buyer_id=period.buyer_id,
        exact_amount=sums.exact,
        net=in_cents(sums.exact),
        positions=[position.model_dump(mode="json") for position in sums.positions()],
        **columns,
    )
    rounding = added(session, invoice).net - invoice.exact_amount
    entries = entry_pair(
        invoice.customer_id,
        invoice.supplier_id,
        rounding if invoice.kind == "invoice" else -rounding,
        kind="correction",
        cause="rounding",
        cause_id=invoice.id,
        line_id=sums.line_id,
        day=booked_on,
    )
    add_entries(session, entries)
    return invoice
