"""At the deadline for readings, open lines are settled with what is there."""

from collections import defaultdict
from datetime import date, timedelta

from sqlalchemy import ColumnElement, delete, exists, select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import enqueue
from flexclear.chassis.jobs.worker import Publish
from flexclear.chassis.platform import Platform
from flexclear.chassis.settlement.background import Settling
from flexclear.chassis.settlement.lines import DEADLINE
from flexclear.chassis.settlement.tables import LineRow, TallyRow
from flexclear.chassis.storage.clock import is_rehearsal, now, system_now
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.tables import JobRow
from flexclear.chassis.timekeeping import appointments
from flexclear.chassis.timekeeping.tables import AppointmentRow
from flexclear.contracts.registry import UNFINISHED
from flexclear.core.progress import Progress

SETTLE_OVERDUE = "registry.settle_overdue"
RETRY_AFTER = timedelta(minutes=1)
"""A job that has ended badly is followed by the next one so much later."""
_SUBJECT = "overdue lines of "


def _is_overdue() -> ColumnElement[bool]:
    return (LineRow.status == "open") & (LineRow.due_at <= now())


def queue_overdue_lines(platform: Platform) -> None:
    """Start a job for each payee with overdue lines, and then let a rehearsal's clock go on."""
    with platform.database.reading() as session:
        has_stop = is_rehearsal() and session.scalar(
            select(exists().where(appointments.reached(DEADLINE)))
        )
        if not has_stop and not _payees_due(session):
            return
    with platform.transaction() as session:
        serialise(session, "deadlines")
        for payee_id in _payees_due(session):
            enqueue(session, SETTLE_OVERDUE, payee_id, payee_id, "/v1/registry/settlement-lines")
        session.execute(delete(AppointmentRow).where(appointments.reached(DEADLINE)))


def _payees_due(session: Session) -> list[str]:
    """Return the payees that have overdue lines, or were not told of them, and have no job."""
    due = set(session.scalars(select(LineRow.payee_id).distinct().where(_is_overdue())))
    untold = select(TallyRow.subject_id).distinct().where(TallyRow.subject_id.startswith(_SUBJECT))
    due.update(subject.removeprefix(_SUBJECT) for subject in session.scalars(untold))
    if not due:
        return []
    has_just_failed = JobRow.status.in_(("failed", "cancelled")) & (
        JobRow.finished_at > system_now() - RETRY_AFTER
    )
    busy = select(JobRow.subject_id).filter_by(kind=SETTLE_OVERDUE)
    return sorted(
        due - set(session.scalars(busy.where(JobRow.status.in_(UNFINISHED) | has_just_failed)))
    )


def settle_overdue(platform: Platform, payee_id: str, progress: Progress) -> Publish:
    by_day: dict[date, dict[str, str]] = defaultdict(dict)
    with platform.database.reading() as session:
        overdue = select(LineRow.day, LineRow.id, LineRow.location).where(_is_overdue())
        for day, line_id, location in session.execute(overdue.filter_by(payee_id=payee_id)):
            by_day[day][line_id] = location
    settling = Settling(platform, _SUBJECT + payee_id)
    for done, (day, locations) in enumerate(sorted(by_day.items())):
        progress("settling", done / len(by_day))
        settling.settle_lines(payee_id, day, locations)
    return settling.finish().announce
