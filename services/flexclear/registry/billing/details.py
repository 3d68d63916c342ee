"""Use cases: a participant's own billing details."""

from collections.abc import Iterator

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing.tables import DetailsRow, InvoiceRow, PeriodRow
from flexclear.chassis.refusals import existing, refuse_conflicts
from flexclear.chassis.storage.clock import now
from flexclear.contracts.billing import BillingDetails, Invoicing
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError
from flexclear.registry.billing import identifiers, issuing
from flexclear.registry.billing.reminders import look_at_buyer

BUYERS = Role.DSO, Role.OPERATOR


def get_billing_details(session: Session, caller: Caller) -> BillingDetails:
    own = caller.participant_id
    return existing(issuing.details_of(session, own), "set of billing details for", own)


def put_billing_details(session: Session, caller: Caller, given: BillingDetails) -> BillingDetails:
    """Replaces the caller's details, and issues the invoices that have waited for them."""
    own, details = caller.participant_id, identifiers.checked(given)
    issuing.lock_numbers(session)
    earlier = issuing.details_of(session, own)
    terms, earlier_terms = details.invoicing, earlier.invoicing if earlier else None
    if terms != earlier_terms and caller.roles.isdisjoint(BUYERS):
        message = "can be set or changed only with a key of the role dso or operator"
        raise InputError(Fault(field="invoicing", message=message))
    refuse_conflicts(_conflicts(session, own, terms, earlier_terms))
    row = session.get(DetailsRow, own) or DetailsRow(participant_id=own)
    row.details = details.model_dump(mode="json")
    row.number_prefix = terms.number_prefix if terms else None
    session.add(row)
    look_at_buyer(session, row, now() if terms else None)
    is_party = (InvoiceRow.supplier_id == own) | (InvoiceRow.customer_id == own)
    waiting = select(InvoiceRow).where(is_party, InvoiceRow.sequence.is_(None))
    for invoice in session.scalars(waiting.order_by(InvoiceRow.id)).all():
        issuing.issue(session, invoice)
    return details


def _conflicts(
    session: Session, buyer_id: str, terms: Invoicing | None, earlier: Invoicing | None
) -> Iterator[Fault]:
    if earlier and session.scalar(select(exists().where(PeriodRow.buyer_id == buyer_id))):
        for field in ("currency", "number_prefix"):
            if getattr(terms, field, None) != (kept := getattr(earlier, field)):
                message = f"must stay '{kept}', since a month has been closed with it"
                yield Fault(field=f"invoicing.{field}", message=message)
    others = DetailsRow.participant_id != buyer_id
    if terms and session.scalar(
        select(exists().where(others, DetailsRow.number_prefix == terms.number_prefix))
    ):
        message = "is taken, and a supplier must not get the same number from two buyers"
        yield Fault(field="invoicing.number_prefix", message=message)
