"""Use cases: billing details, given by a participant or entered for it by an admin."""

from collections.abc import Iterator

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing.tables import DetailsRow, InvoiceRow, PeriodRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, existing, refuse_conflicts
from flexclear.chassis.storage.clock import now
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.billing import AcceptedDetails, BillingDetails, Invoicing
from flexclear.contracts.events import DetailsEntered
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError
from flexclear.registry.billing import identifiers, issuing, printing
from flexclear.registry.billing.looks import look_at_buyer

BUYERS = Role.DSO, Role.OPERATOR


def get_billing_details(session: Session, caller: Caller) -> BillingDetails:
    details = issuing.details_of(session, caller.participant_id)
    return existing(details, "set of billing details for", caller.participant_id)


def put_billing_details(session: Session, caller: Caller, given: BillingDetails) -> AcceptedDetails:
    """Replaces the caller's details, and issues the invoices that have waited for them."""
    details = identifiers.checked(given)
    warnings = printing.warnings(details)
    issuing.lock_numbers(session)
    changes_terms = details.invoicing != issuing.terms_of(session, caller.participant_id)
    if changes_terms and caller.roles.isdisjoint(BUYERS):
        message = "can be set or changed only with a key of the role dso or operator"
        raise InputError(Fault(field="invoicing", message=message))
    _store(session, caller.participant_id, details, entered_by=None)
    return AcceptedDetails(**dict(details), warnings=warnings)


def put_billing_details_for(
    session: Session, caller: Caller, participant_id: str, given: BillingDetails
) -> AcceptedDetails:
    """An admin enters details on behalf of a participant, which is told and can replace them.

    Details that the participant has given itself stay. An admin can only add missing `invoicing`.
    """
    admin_id = caller.participant_id
    participant = existing(
        session.get(ParticipantRow, participant_id), "participant", participant_id
    )
    details = identifiers.checked(given)
    if details.invoicing and not any(role in participant.roles for role in BUYERS):
        message = "can be set only for a participant with the role dso or operator"
        raise InputError(Fault(field="invoicing", message=message))
    issuing.lock_numbers(session)
    stored = session.get(DetailsRow, participant_id)
    if stored and stored.entered_by is None:
        kept = BillingDetails.model_validate(stored.details)
        if kept.invoicing or not details.invoicing:
            raise ConflictError(
                f"'{participant_id}' has given its details, and only it can change them"
            )
        details = kept.model_copy(update={"invoicing": details.invoicing})
        warnings = [
            f"Only invoicing was taken, since '{participant_id}' has given the rest itself."
        ]
        _store(session, participant_id, details, entered_by=None)
    else:
        warnings = printing.warnings(details)
        _store(session, participant_id, details, entered_by=admin_id)
    audit.record_command(session, participant_id, f"enter billing details by {admin_id}")
    news = DetailsEntered(admin_id=admin_id)
    announce(session, participant_id, "billing_details.entered", participant_id, news)
    return AcceptedDetails(**dict(details), warnings=warnings)


def _store(
    session: Session, participant_id: str, details: BillingDetails, entered_by: str | None
) -> None:
    """Store details, and issue the invoices that have waited. The caller has locked the numbers."""
    terms, earlier_terms = details.invoicing, issuing.terms_of(session, participant_id)
    refuse_conflicts(_conflicts(session, participant_id, terms, earlier_terms))
    row = session.get(DetailsRow, participant_id) or DetailsRow(participant_id=participant_id)
    row.details, row.entered_by = details.model_dump(mode="json"), entered_by
    row.number_prefix = terms.number_prefix if terms else None
    session.add(row)
    look_at_buyer(session, row, now() if terms else None)
    is_party = (InvoiceRow.supplier_id == participant_id) | (
        InvoiceRow.customer_id == participant_id
    )
    waiting = select(InvoiceRow).where(is_party, InvoiceRow.sequence.is_(None))
    for invoice in session.scalars(waiting.order_by(InvoiceRow.id)).all():
        issuing.issue(session, invoice)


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
