"""Use cases: a buyer's billing periods, and asking for one to close."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import func, select, union
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing import months
from flexclear.chassis.billing.tables import CorrectionRow, PeriodRow
from flexclear.chassis.jobs import jobs
from flexclear.chassis.refusals import ConflictError, existing
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.billing import GRACE_DAYS, BillingPeriod, Invoicing, Month
from flexclear.contracts.common import Page
from flexclear.registry.billing import issuing
from flexclear.registry.billing.drafting import awaits_invoice
from flexclear.registry.billing.invoices import first_day_of

CLOSE = "registry.close_billing_period"
CLOSE_WITHIN = timedelta(days=14)
"""A month is overdue so long after it would have closed unattended."""


@dataclass(frozen=True)
class Outlook:
    """This is what a month holds before it closes."""

    month: date
    lines: int
    open_lines: int
    lines_without_deadline: int
    """So many are open, and would wait for their readings for ever."""
    ends_at: datetime
    deadline: datetime

    def closes_unattended_at(self, grace_days: int) -> datetime:
        grace = timedelta(days=grace_days if self.lines_without_deadline else 0)
        return max(self.deadline, self.ends_at + grace)

    def overdue_at(self, terms: Invoicing | None) -> datetime:
        return self.closes_unattended_at(terms.grace_days if terms else GRACE_DAYS) + CLOSE_WITHIN


def outlook(session: Session, buyer_id: str, month: date) -> Outlook | None:
    """Return None if the month has neither lines nor booked corrections."""
    is_open = LineRow.status == "open"
    query = select(
        LineRow.timezone,
        func.count().label("lines"),
        func.count().filter(is_open).label("open"),
        func.count().filter(is_open, LineRow.due_at.is_(None)).label("without_deadline"),
        func.max(LineRow.due_at).label("due_at"),
    )
    query = query.where(months.in_period(buyer_id, month)).group_by(LineRow.timezone)
    zones = session.execute(query).all()
    if not zones and month not in _months_with_corrections(session, buyer_id):
        return None
    midnight = datetime.combine(months.month_after(month), time(), UTC)
    ends = (midnight.replace(tzinfo=ZoneInfo(zone.timezone)).astimezone(UTC) for zone in zones)
    ends_at = max(ends, default=midnight)
    return Outlook(
        month,
        lines=sum(zone.lines for zone in zones),
        open_lines=sum(zone.open for zone in zones),
        lines_without_deadline=sum(zone.without_deadline for zone in zones),
        ends_at=ends_at,
        deadline=max([ends_at, *(zone.due_at for zone in zones if zone.due_at)]),
    )


def possible_months(session: Session, buyer_id: str) -> list[date]:
    """Return every month that may be a period of this buyer's. This reads only indexes."""
    days = union(
        select(LineRow.day).filter_by(payer_id=buyer_id).distinct(),
        select(LineRow.day).filter_by(payee_id=buyer_id).distinct(),
        select(PeriodRow.month).filter_by(buyer_id=buyer_id),
    )
    found = set(map(months.month_of, session.scalars(days)))
    return sorted(found | _months_with_corrections(session, buyer_id))


def list_billing_periods(session: Session, caller: Caller, window: Window) -> Page[BillingPeriod]:
    """The months in which the caller's markets have something to bill."""
    buyer_id = caller.participant_id
    views = (_view(session, buyer_id, month) for month in possible_months(session, buyer_id))
    return window.of_sorted([view for view in views if view], lambda view: view.month)


def get_billing_period(session: Session, caller: Caller, month: Month) -> BillingPeriod:
    """Waits while the month is closing."""
    view = _view(session, caller.participant_id, first_day_of(month))
    return existing(view, "billing period", month)


def close_billing_period(session: Session, caller: Caller, month: Month) -> BillingPeriod:
    """Closes a month for good, or tries again after a failure.

    Lines that still wait for readings are settled without them.
    """
    buyer_id = caller.participant_id
    months.lock_months(session, buyer_id)
    issuing.lock_numbers(session)  # which keeps the terms as they are
    period = get_billing_period(session, caller, month)
    if period.status == "closed":
        raise ConflictError(f"{month} is closed already")
    if issuing.terms_of(session, buyer_id) is None:
        raise ConflictError("first give your billing details, with their 'invoicing' terms")
    if now() < period.deadline:
        raise ConflictError(
            f"{month} can close from {period.deadline:%Y-%m-%dT%H:%M:%SZ}, when it is over and "
            "the deadlines for its readings have passed"
        )
    start_closing(session, buyer_id, first_day_of(month), period.deadline)
    return get_billing_period(session, caller, month)


def close_overdue_period(
    session: Session, caller: Caller, participant_id: str, month: Month
) -> BillingPeriod:
    """An admin closes a month for good that its buyer has left open beyond `overdue_at`."""
    first_day = first_day_of(month)
    months.lock_months(session, participant_id)
    issuing.lock_numbers(session)  # which keeps the terms as they are
    period = existing(_view(session, participant_id, first_day), "billing period", month)
    if period.status in ("closed", "closing"):
        raise ConflictError(f"{month} is {period.status} already")
    if period.overdue_at and now() < period.overdue_at:
        raise ConflictError(
            f"{month} is overdue from {period.overdue_at:%Y-%m-%dT%H:%M:%SZ}, and until then only "
            f"'{participant_id}' can close it"
        )
    if issuing.terms_of(session, participant_id) is None:
        raise ConflictError(
            f"first enter billing details for '{participant_id}', with their 'invoicing' terms"
        )
    started = start_closing(session, participant_id, first_day, period.deadline)
    started.closed_by = caller.participant_id
    audit.record_command(session, participant_id, f"close {month} by {caller.participant_id}")
    session.flush()
    return existing(_view(session, participant_id, first_day), "billing period", month)


def start_closing(session: Session, buyer_id: str, month: date, deadline: datetime) -> PeriodRow:
    """Queue the job, unless one is at work or has succeeded. The caller has locked the months."""
    period = months.find_period(session, buyer_id, month)
    if period and not period.job.failure:
        return period
    period = period or PeriodRow(
        id=new_id("period"), buyer_id=buyer_id, month=month, deadline=deadline
    )
    url = f"/v1/registry/billing-periods/{month:%Y-%m}"
    period.job = jobs.enqueue(session, CLOSE, period.id, buyer_id, url)
    return added(session, period)


def parties_to_corrections(session: Session, buyer_id: str, month: date) -> set[str]:
    """Return the parties to the corrections that were booked in a month and wait for an invoice."""
    in_month = CorrectionRow.booked_on.between(month, months.last_day_of(month))
    pairs = select(CorrectionRow.payer_id, CorrectionRow.payee_id).distinct()
    pairs = pairs.where(awaits_invoice(buyer_id), in_month)
    return {party_id for pair in session.execute(pairs) for party_id in pair}


def _months_with_corrections(session: Session, buyer_id: str) -> set[date]:
    days = select(CorrectionRow.booked_on).where(awaits_invoice(buyer_id)).distinct()
    return {months.month_of(day) for day in session.scalars(days) if day}


def _view(session: Session, buyer_id: str, month: date) -> BillingPeriod | None:
    name = {"month": f"{month:%Y-%m}", "buyer_id": buyer_id}
    period = months.find_period(session, buyer_id, month)
    if period and period.closed_at:
        return view_with(
            BillingPeriod, period, **name, status="closed", open_lines=0, overdue_at=None
        )
    status = "open" if period is None else "failed" if period.job.failure else "closing"
    state = {"status": status, "job_id": period.job_id if period else None, "closed_at": None}
    state["closed_by"] = period.closed_by if period else None
    if contents := outlook(session, buyer_id, month):
        overdue_at = contents.overdue_at(issuing.terms_of(session, buyer_id))
        return view_with(BillingPeriod, contents, **name, **state, overdue_at=overdue_at)
    if period is None:
        return None
    overdue_at = period.deadline + CLOSE_WITHIN
    return view_with(BillingPeriod, period, **name, **state, open_lines=0, overdue_at=overdue_at)
