"""Reminding all who are concerned of an overdue month, or of an invoice that waits for details."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from flexclear.chassis.billing import months
from flexclear.chassis.billing.tables import InvoiceRow, ReminderRoundRow, ReminderRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.platform import Platform
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.storage.rows import insert_new
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.events import BillingReminder
from flexclear.contracts.registry import Role
from flexclear.registry.billing import issuing, periods
from flexclear.registry.billing.details import BUYERS
from flexclear.registry.billing.invoices import other_party_of

MAX_REMINDERS, REMIND_EVERY = 3, timedelta(days=14)

_IS_STRICT = LineRow.terms["reading_deadline_days"].as_integer().is_not(None)
"""Every strict market has this term, and no program written for release 0.1.0 sets it."""


@dataclass(frozen=True)
class _Delay:
    """A month or an invoice waits for one participant."""

    event: str
    subject_id: str
    month: date
    buyer_id: str
    waiting_for: str
    lacks_details: bool
    parties: Collection[str]


def send_reminders(platform: Platform) -> None:
    """Look for delays once in each day of UTC. A round that is cut short is made again."""
    with platform.database.reading() as session:
        today = now().date()
        if session.get(ReminderRoundRow, today):
            return
        delays = [*_overdue_months(session), *_waiting_invoices(session)]
    for delay in delays:
        with platform.transaction() as session:
            _remind(session, delay)
    with platform.transaction() as session:
        session.execute(delete(ReminderRoundRow).where(ReminderRoundRow.day < today))
        insert_new(session, ReminderRoundRow, [{"day": today}])


def _overdue_months(session: Session) -> Iterator[_Delay]:
    for participant_id, roles in session.execute(
        select(ParticipantRow.id, ParticipantRow.roles)
    ).all():
        if any(role in roles for role in BUYERS):
            yield from _overdue_months_of(session, participant_id)


def _overdue_months_of(session: Session, buyer_id: str) -> Iterator[_Delay]:
    """Of a buyer without details, only the lines of strict markets count."""
    details = issuing.details_of(session, buyer_id)
    terms = details.invoicing if details else None
    for month in periods.possible_months(session, buyer_id):
        name, period = f"{month:%Y-%m}", months.find_period(session, buyer_id, month)
        needs_nobody = not period.job.failure if period else terms and terms.closes_unattended
        is_running = now().date() <= months.last_day_of(month)
        if needs_nobody or is_running or not _is_due(session, buyer_id, name):
            continue
        outlook = periods.outlook(session, buyer_id, month)
        if outlook is None or now() < outlook.overdue_at(terms):
            continue
        pairs = select(LineRow.payer_id, LineRow.payee_id).where(months.in_period(buyer_id, month))
        pairs = pairs if details else pairs.where(_IS_STRICT)
        parties = {party for pair in session.execute(pairs.distinct()) for party in pair}
        parties |= periods.parties_to_corrections(session, buyer_id, month)
        if parties:
            event, lacks_terms = "billing_period.overdue", terms is None
            yield _Delay(event, name, month, buyer_id, buyer_id, lacks_terms, parties)


def _waiting_invoices(session: Session) -> Iterator[_Delay]:
    has_waited = InvoiceRow.sequence.is_(None) & (InvoiceRow.created_at <= now() - REMIND_EVERY)
    for invoice in session.scalars(select(InvoiceRow).where(has_waited)).all():
        if _is_due(session, invoice.buyer_id, invoice.id):
            yield _Delay(
                event="invoice.details_overdue",
                subject_id=invoice.id,
                month=invoice.period.month,
                buyer_id=invoice.buyer_id,
                waiting_for=other_party_of(invoice),
                lacks_details=True,
                parties=(invoice.supplier_id, invoice.customer_id),
            )


def _is_due(session: Session, buyer_id: str, subject_id: str) -> bool:
    earlier = session.get(ReminderRow, (buyer_id, subject_id))
    if earlier is None:
        return True
    return earlier.sent < MAX_REMINDERS and earlier.last_sent_on + REMIND_EVERY <= now().date()


def _remind(session: Session, delay: _Delay) -> None:
    """Tell the parties and the admins, unless another process has just done so."""
    serialise(session, "billing reminders")
    if not _is_due(session, delay.buyer_id, delay.subject_id):
        return
    key = {"buyer_id": delay.buyer_id, "subject_id": delay.subject_id}
    reminders = session.get(ReminderRow, key) or ReminderRow(**key, sent=0)
    reminders.sent, reminders.last_sent_on = reminders.sent + 1, now().date()
    session.add(reminders)
    news = BillingReminder(
        month=f"{delay.month:%Y-%m}",
        buyer_id=delay.buyer_id,
        waiting_for=delay.waiting_for,
        lacks_details=delay.lacks_details,
        reminder=reminders.sent,
        is_last=reminders.sent == MAX_REMINDERS,
    )
    for party_id in sorted(delay.parties):
        announce(session, party_id, delay.event, delay.subject_id, news)
    announce(session, [Role.ADMIN], delay.event, delay.subject_id, news)
