"""The adapter follows the event feed, so that no use case has to know of it."""

from datetime import timedelta

from sqlalchemy import exists, func, select
from sqlalchemy.orm import Session, aliased

from flexclear.chassis import jobs
from flexclear.chassis.database import now, serialise
from flexclear.chassis.platform import Platform
from flexclear.chassis.tables import EventRow, JobRow
from flexclear.core.tracing import traced
from flexclear.flex.tables import CallRow
from flexclear.flex.uftp.tables import CursorRow, PartyRow

FOLLOW, DELIVER = "uftp.follow", "uftp.deliver"
MESSAGES_URL = "/v1/flex/uftp/messages"

_CURSOR, _BATCH = "uftp cursor", 1000
_REST, _MOST_FAILURES = timedelta(minutes=5), 24
_ROLE_TOLD = {"result.published": "DSO", "lines.settled": "AGR", "lines.corrected": "AGR"}
_ROLE_TOLD |= {"order.cancelled": "AGR"}


def start(session: Session) -> None:
    """From now on, unless it has started already. It holds a lock until commit."""
    serialise(session, _CURSOR)
    if session.get(CursorRow, _CURSOR) is None:
        latest = session.scalar(select(func.max(EventRow.number))) or 0
        session.add(CursorRow(name=_CURSOR, event_number=latest))


def follow_events(platform: Platform) -> None:
    """Queue a job for each event that may call for a message."""
    followed = select(CursorRow.event_number).scalar_subquery()
    news = select(EventRow).where(EventRow.number > followed).order_by(EventRow.number)
    with platform.database.reading() as session:
        if session.scalar(news.with_only_columns(EventRow.number).limit(1)) is None:
            return
    with traced(), platform.transaction() as session:
        serialise(session, _CURSOR)
        cursor = session.get_one(CursorRow, _CURSOR)
        for event in session.scalars(news.limit(_BATCH)).all():
            if party := _concerned(session, event):
                subject, owner = str(event.number), party.participant_id
                jobs.enqueue(session, FOLLOW, subject, owner, MESSAGES_URL, jobs.Queue.MESSAGES)
            cursor.event_number = event.number


def resume_jobs(platform: Platform) -> None:
    """An order must go out, or be cancelled, even if its job was cancelled or has crashed."""
    later, same = aliased(JobRow), aliased(JobRow)
    has_successor = exists().where(
        later.kind == JobRow.kind, later.subject_id == JobRow.subject_id, later.id > JobRow.id
    )
    failures = select(func.count()).where(
        same.kind == JobRow.kind, same.subject_id == JobRow.subject_id, same.status == "failed"
    )
    has_rested = (JobRow.status == "cancelled") | (JobRow.finished_at < now() - _REST)
    broken = select(JobRow).where(
        JobRow.status.in_(("cancelled", "failed")),
        JobRow.kind.in_((FOLLOW, DELIVER)),
        JobRow.finished_at > now() - timedelta(days=1),
        has_rested & ~has_successor & (failures.scalar_subquery() < _MOST_FAILURES),
    )
    with platform.database.reading() as session:
        if session.scalar(broken.limit(1)) is None:
            return
    with platform.transaction() as session:
        serialise(session, _CURSOR)
        for job in session.scalars(broken).all():
            again = job.kind, job.subject_id, job.participant_id, MESSAGES_URL
            jobs.enqueue(session, *again, jobs.Queue.MESSAGES)


def _concerned(session: Session, event: EventRow) -> PartyRow | None:
    told, role = event.participant_id, _ROLE_TOLD.get(event.type)
    if event.type == "call.opened":
        told, role = session.get_one(CallRow, event.subject_id).schedule.grid.dso_id, "DSO"
    party = session.get(PartyRow, told) if role else None
    return party if party and party.role == role else None
