"""Waiting until all that came in time for a month is in its lines."""

import time

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from flexclear.chassis.billing.months import in_period
from flexclear.chassis.billing.tables import PeriodRow
from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.platform import Platform
from flexclear.chassis.settlement.background import Tally
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.tables import LineRow, TallyRow, UploadRow
from flexclear.chassis.storage.clock import is_rehearsal, now
from flexclear.chassis.storage.pacing import Pace
from flexclear.chassis.tables import JobRow
from flexclear.contracts.registry import UNFINISHED
from flexclear.registry.billing import periods

REST_SECONDS, _REHEARSED_REST_SECONDS = 2.0, 0.25

_HAS_NO_DEADLINE = (LineRow.status == "open") & LineRow.due_at.is_(None)


def wait_until_settled(platform: Platform, period: PeriodRow) -> None:
    """Raise `NotYetError` while readings, lines or fees of the month are still being worked on."""
    with platform.database.reading() as session:
        if _has_earlier_uploads(session, period):
            raise _waiting("readings that were posted before the closing")
        query = select(LineRow.payee_id, LineRow.id).order_by(LineRow.payee_id)
        query = query.where(in_period(period.buyer_id, period.month), _HAS_NO_DEADLINE)
        without_deadline = [(payee_id, line_id) for payee_id, line_id in session.execute(query)]
    Pace(platform.database).write(without_deadline, _end_the_wait)
    with platform.database.reading() as session:
        outlook = periods.outlook(session, period.buyer_id, period.month)
        if outlook and outlook.open_lines:
            raise _waiting(f"{outlook.open_lines:,} open lines", is_due=outlook.deadline <= now())
        if _has_fees_to_follow(session, period):
            raise _waiting("fees that depend on lines which have just been settled")


def _end_the_wait(session: Session, lines: list[tuple[str, str]]) -> None:
    """Give lines a deadline that has passed, so that a sweep settles them with what is there."""
    lock_payees(session, (payee_id for payee_id, _ in lines))
    waiting = update(LineRow).where(
        LineRow.id.in_(line_id for _, line_id in lines), _HAS_NO_DEADLINE
    )
    session.execute(waiting.values(due_at=now()))


def _has_earlier_uploads(session: Session, period: PeriodRow) -> bool:
    """Later uploads do not count, so that no stream of them holds a month open."""
    at_work = select(UploadRow).join(JobRow).where(JobRow.status.in_(UNFINISHED))
    return any(upload.made < period.made for upload in session.scalars(at_work))


def _has_fees_to_follow(session: Session, period: PeriodRow) -> bool:
    """The job that settles overdue orders works out their fees only at its end."""
    tallies = select(TallyRow.tally).where(TallyRow.subject_id.not_in(select(UploadRow.id)))
    waiting = {name for tally in session.scalars(tallies) for _, name in Tally(**tally).promises}
    promises = select(LineRow.promise).where(in_period(period.buyer_id, period.month)).distinct()
    return bool(waiting) and not waiting.isdisjoint(session.scalars(promises))


def _waiting(awaited: str, is_due: bool = True) -> NotYetError:
    """A job that rests would let a rehearsal's clock run on before the month has closed."""
    if is_rehearsal() and is_due:
        time.sleep(_REHEARSED_REST_SECONDS)
        return NotYetError(f"waiting for {awaited}")
    return NotYetError(f"waiting for {awaited}", REST_SECONDS)
