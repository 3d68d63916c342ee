"""The adapter follows the event feed, so that no use case has to know of it."""

from datetime import timedelta
from functools import cache

from sqlalchemy import Select, exists, func, select, update
from sqlalchemy.orm import Session, aliased

from flexclear.chassis.jobs import jobs
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.database import now, serialise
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
    with traced():
        platform.sweep(news.limit(_BATCH), _CURSOR, _follow)


def resume_jobs(platform: Platform) -> None:
    """An order must go out, or be cancelled, even if its job was cancelled or has crashed."""
    has_rested = (JobRow.status == "cancelled") | (JobRow.finished_at < now() - _REST)
    is_recent = JobRow.finished_at > now() - timedelta(days=1)
    platform.sweep(_broken_jobs().where(is_recent, has_rested), _CURSOR, _repeat)


@cache
def _broken_jobs() -> Select[JobRow]:
    """Aliases take longer to build than the query takes to run."""
    later, same = aliased(JobRow), aliased(JobRow)
    has_successor = exists().where(
        later.kind == JobRow.kind, later.subject_id == JobRow.subject_id, later.id > JobRow.id
    )
    failures = select(func.count()).where(
        same.kind == JobRow.kind, same.subject_id == JobRow.subject_id, same.status == "failed"
    )
    return select(JobRow).where(
        JobRow.status.in_(("cancelled", "failed")),
        JobRow.kind.in_((FOLLOW, DELIVER)),
        ~has_successor & (failures.scalar_subquery() < _MOST_FAILURES),
    )


def _follow(session: Session, event: EventRow) -> None:
    if party := _concerned(session, event):
        _enqueue(session, FOLLOW, str(event.number), party.participant_id)
    session.execute(update(CursorRow).values(event_number=event.number))


def _repeat(session: Session, job: JobRow) -> None:
    _enqueue(session, job.kind, job.subject_id, job.participant_id)


def _enqueue(session: Session, kind: str, subject_id: str, participant_id: str) -> None:
    jobs.enqueue(session, kind, subject_id, participant_id, MESSAGES_URL, jobs.Queue.MESSAGES)


def _concerned(session: Session, event: EventRow) -> PartyRow | None:
    told, role = event.participant_id, _ROLE_TOLD.get(event.type)
    if event.type == "call.opened":
        told, role = session.get_one(CallRow, event.subject_id).schedule.grid.dso_id, "DSO"
    party = session.get(PartyRow, told) if role else None
    return party if party and party.role == role else None
