"""What billing does unattended. Each sweep may run in several processes at once."""

from datetime import UTC, datetime, time, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.billing import months
from flexclear.chassis.billing.tables import CorrectionRow, DetailsRow, DisputeRow, InvoiceRow
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.clock import now, system_now
from flexclear.chassis.tables import JobRow
from flexclear.registry.billing import corrections, issuing, outcomes, periods, reminders
from flexclear.registry.billing.looks import look_at_buyer

_ROWS_AT_ONCE = 2000
_RENDER_AGAIN_AFTER = timedelta(hours=1)


def look_at_buyers(platform: Platform) -> None:
    """Close months and mark corrections overdue, at each deadline and at each midnight of UTC."""
    with platform.database.reading() as session:
        due = session.scalars(select(DetailsRow).where(DetailsRow.looks_at <= now())).all()
    for seen in due:
        buyer_id = seen.participant_id
        with platform.database.reading() as session:
            due_outlooks, next_look = _months_to_close(session, buyer_id)
        with platform.transaction() as session:
            months.lock_months(session, buyer_id)
            issuing.lock_numbers(session)
            buyer = session.get_one(DetailsRow, buyer_id)
            if (buyer.looks_at, buyer.details) != (seen.looks_at, seen.details):
                continue
            for outlook in due_outlooks:
                periods.start_closing(session, buyer_id, outlook.month, outlook.deadline)
                audit.record_command(session, buyer_id, f"close {outlook.month:%Y-%m} unattended")
            look_at_buyer(session, buyer, next_look)
            _mark_overdue(session, buyer_id)


def look_at_disputes(platform: Platform) -> None:
    """Refer the disputes on which the parties have not agreed in time, and later end their hold."""
    with platform.database.reading() as session:
        due = session.scalars(select(DisputeRow.id).where(DisputeRow.step_at <= now())).all()
    for dispute_id in due:
        with platform.transaction() as session:
            outcomes.lock(session, dispute := session.get_one(DisputeRow, dispute_id))
            if dispute.step_at and dispute.step_at <= now():
                is_open = dispute.status == "open"
                step = "refer" if is_open else "end the hold of"
                audit.record_command(session, dispute.claimant_id, f"{step} {dispute_id}")
                (outcomes.refer if is_open else outcomes.end_hold)(session, dispute)


def announce_corrections(platform: Platform) -> None:
    """The ledger cannot announce them itself, since events come last in a transaction."""
    new = select(CorrectionRow).filter_by(is_announced=False).limit(_ROWS_AT_ONCE)
    with platform.database.reading() as session:
        if session.scalar(new.limit(1)) is None:
            return
    with platform.transaction() as session:
        rows = session.scalars(new.with_for_update(skip_locked=True, key_share=True)).all()
        for row in rows:
            row.is_announced = True
        pending = [row for row in rows if row.status == "pending"]
        corrections.tell_parties(session, pending, "corrections.proposed")


def announce_lapses(platform: Platform) -> None:
    """Tell the parties to a dispute that a change to its line has let their amounts lapse."""
    untold = select(DisputeRow.id).filter_by(has_untold_lapse=True).limit(_ROWS_AT_ONCE)
    with platform.database.reading() as session:
        dispute_ids = session.scalars(untold).all()
    for dispute_id in dispute_ids:
        with platform.transaction() as session:
            outcomes.lock(session, dispute := session.get_one(DisputeRow, dispute_id))
            if dispute.has_untold_lapse:
                dispute.has_untold_lapse = False
                outcomes.tell_parties(session, dispute, "dispute.amounts_lapsed")


def render_again(platform: Platform) -> None:
    """A numbered invoice must get its files, even if its job was cancelled or has failed."""
    has_rested = JobRow.finished_at < system_now() - _RENDER_AGAIN_AFTER
    has_ended = (JobRow.status == "cancelled") | ((JobRow.status == "failed") & has_rested)
    query = select(InvoiceRow).filter_by(is_rendered=False).join(JobRow).where(has_ended)
    platform.sweep(query, "invoice files", issuing.queue_files)


SWEEPS = (
    look_at_buyers,
    look_at_disputes,
    announce_corrections,
    announce_lapses,
    reminders.send_reminders,
    render_again,
)


def _months_to_close(session: Session, buyer_id: str) -> tuple[list[periods.Outlook], datetime]:
    """Return the months that are to close now, and when to look again.

    A frozen month whose job has failed is finished even if the buyer closes by request.
    """
    due, terms = [], issuing.terms_of(session, buyer_id)
    next_look = datetime.combine(now().date() + timedelta(days=1), time(), UTC)
    for month in periods.possible_months(session, buyer_id) if terms else ():
        period = months.find_period(session, buyer_id, month)
        is_begun = period is not None and period.is_frozen
        is_wanted = is_begun or (terms is not None and terms.closes_unattended)
        is_near = months.last_day_of(month) <= next_look.date()
        if not (terms and is_wanted and is_near) or (period and not period.job.failure):
            continue
        if outlook := periods.outlook(session, buyer_id, month):
            if is_begun or (closes_at := outlook.closes_unattended_at(terms.grace_days)) <= now():
                due.append(outlook)
            else:
                next_look = min(next_look, closes_at)
    return due, next_look


def _mark_overdue(session: Session, buyer_id: str) -> None:
    query = select(CorrectionRow).filter_by(buyer_id=buyer_id, status="pending")
    late = session.scalars(query.where(CorrectionRow.due_at <= now())).all()
    for row in late:
        row.status = "overdue"
    corrections.tell_parties(session, late, "corrections.overdue", and_admins=True)
