"""Giving an invoice its number, together with all that must then stay as it is.

A number is the successor of the last one stored, taken under a lock and in the transaction that
stores it. So there is no gap, whatever is killed or rolled back.
"""

from datetime import timedelta
from decimal import Decimal

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.billing.months import booking_day, last_day_of
from flexclear.chassis.billing.tables import RUNNING, DetailsRow, DisputeRow, InvoiceRow
from flexclear.chassis.jobs import jobs
from flexclear.chassis.storage.database import serialise
from flexclear.contracts.billing import BillingDetails, Invoicing, Issue, Party, Vat
from flexclear.registry.billing.vat import in_cents, vat_between, vat_on

RENDER = "registry.render_invoice"


def lock_numbers(session: Session) -> None:
    """Take the lock for drafting or numbering an invoice, and for changing billing details."""
    serialise(session, "invoice numbers")


def details_of(session: Session, participant_id: str) -> BillingDetails | None:
    stored = session.scalar(select(DetailsRow.details).filter_by(participant_id=participant_id))
    return None if stored is None else BillingDetails.model_validate(stored)


def terms_of(session: Session, buyer_id: str) -> Invoicing | None:
    details = details_of(session, buyer_id)
    return details.invoicing if details else None


def issue(session: Session, invoice: InvoiceRow) -> bool:
    """Number an invoice and queue its files. Return False if a party has given no details."""
    supplier = details_of(session, invoice.supplier_id)
    customer = details_of(session, invoice.customer_id)
    terms = terms_of(session, invoice.buyer_id)
    if not (supplier and customer and terms):
        return False
    parties, vat = (_party(supplier), _party(customer)), vat_between(supplier, customer)
    is_credit = invoice.refers_to is not None
    if invoice.refers_to:
        # A credit note takes back what was charged, even if a rate or a seat has changed since.
        charged = Issue.model_validate(session.get_one(InvoiceRow, invoice.refers_to["id"]).issue)
        account = {"iban": customer.iban}
        parties, vat = (charged.supplier, charged.customer.model_copy(update=account)), charged.vat
    last = select(func.max(InvoiceRow.sequence)).filter_by(buyer_id=invoice.buyer_id)
    sequence = (session.scalar(last.filter_by(kind=invoice.kind)) or 0) + 1
    today, total = booking_day(session, invoice.buyer_id), invoice.net + vat_on(invoice.net, vat)
    payable_by = invoice.supplier_id if is_credit or total < 0 else invoice.customer_id
    issued = Issue(
        number=f"{terms.number_prefix}-{'C' if is_credit else ''}{sequence:06}",
        issued_on=today,
        due_on=today + timedelta(days=terms.payment_days),
        currency=terms.currency,
        supplier=parties[0],
        customer=parties[1],
        vat=vat,
        vat_amount=total - invoice.net,
        total=total,
        payable_by=payable_by,
        held=Decimal(0) if is_credit else min(_held(session, invoice, payable_by, vat), abs(total)),
    )
    invoice.sequence, invoice.issue = sequence, issued.model_dump(mode="json")
    queue_files(session, invoice)
    return True


def queue_files(session: Session, invoice: InvoiceRow) -> None:
    url = f"/v1/registry/invoices/{invoice.id}"
    invoice.job_id = jobs.enqueue(session, RENDER, invoice.id, invoice.buyer_id, url).id


def _party(details: BillingDetails) -> Party:
    return Party.model_validate(details.model_dump(include=set(Party.model_fields)))


def _held(session: Session, invoice: InvoiceRow, claimant_id: str, vat: Vat) -> Decimal:
    """Return what the paying party's disputes hold of the month's lines, with its VAT."""
    month = invoice.period.month
    holds = (
        select(DisputeRow.held)
        .filter_by(buyer_id=invoice.buyer_id, claimant_id=claimant_id)
        .filter_by(payer_id=invoice.customer_id, payee_id=invoice.supplier_id)
        .where(DisputeRow.status.in_(RUNNING), DisputeRow.day.between(month, last_day_of(month)))
    )
    net = in_cents(sum(session.scalars(holds), Decimal(0)))
    return net + vat_on(net, vat)
