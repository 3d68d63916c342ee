"""An adapter to another protocol follows the event feed, so that no use case has to know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cache

from sqlalchemy import BigInteger, Select, exists, func, select, update
from sqlalchemy.orm import Mapped, Session, aliased, mapped_column

from flexclear.chassis.jobs import jobs
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.database import Base, serialise
from flexclear.chassis.tables import EventRow, JobRow
from flexclear.core.tracing import traced

_BATCH = 1000
_REST_AFTER_FAILURE, _MOST_FAILURES = timedelta(minutes=5), 24


class CursorRow(Base):
    """A cursor notes the last event that an outbox has followed."""

    __tablename__ = "uftp_cursor"

    name: Mapped[str] = mapped_column(primary_key=True)
    event_number: Mapped[int] = mapped_column(BigInteger)


@dataclass(frozen=True)
class Outbox:
    """One job turns an event into stored messages, and another job delivers each message."""

    cursor: str
    follow_kind: str
    """The subject of a job of this kind is the number of an event."""
    deliver_kind: str
    """The subject of a job of this kind is a stored message."""
    messages_url: str
    concerned: Callable[[Session, EventRow], str | None]
    """This names the participant for whom an event may call for a message, if there is one."""

    def start(self, session: Session) -> None:
        """Follow all events from now on, unless that has begun. It holds a lock until commit."""
        serialise(session, self.cursor)
        if session.get(CursorRow, self.cursor) is None:
            latest = session.scalar(select(func.max(EventRow.number))) or 0
            session.add(CursorRow(name=self.cursor, event_number=latest))

    def enqueue(self, session: Session, kind: str, subject_id: str, owner_id: str) -> None:
        jobs.enqueue(session, kind, subject_id, owner_id, self.messages_url, jobs.Queue.MESSAGES)

    def follow_events(self, platform: Platform) -> None:
        """Queue a job for each new event that may call for a message."""
        followed = select(CursorRow.event_number).filter_by(name=self.cursor).scalar_subquery()
        news = select(EventRow).where(EventRow.number > followed).order_by(EventRow.number)
        with traced():
            platform.sweep(news.limit(_BATCH), self.cursor, self._follow)

    def resume_jobs(self, platform: Platform) -> None:
        """Queue a cancelled or crashed job again, since its message must not be lost."""
        has_rested = JobRow.finished_at < system_now() - _REST_AFTER_FAILURE
        is_due = (JobRow.status == "cancelled") | has_rested
        is_recent = JobRow.finished_at > system_now() - timedelta(days=1)
        broken = _broken_jobs(self.follow_kind, self.deliver_kind)
        platform.sweep(broken.where(is_recent, is_due), self.cursor, self._repeat)

    def _follow(self, session: Session, event: EventRow) -> None:
        if participant_id := self.concerned(session, event):
            self.enqueue(session, self.follow_kind, str(event.number), participant_id)
        cursor = update(CursorRow).filter_by(name=self.cursor)
        session.execute(cursor.values(event_number=event.number))

    def _repeat(self, session: Session, job: JobRow) -> None:
        self.enqueue(session, job.kind, job.subject_id, job.participant_id)


@cache
def _broken_jobs(*kinds: str) -> Select[JobRow]:
    """Select the failed jobs worth repeating. It is cached, since its aliases are slow to build."""
    later, same = aliased(JobRow), aliased(JobRow)
    has_successor = exists().where(
        later.kind == JobRow.kind, later.subject_id == JobRow.subject_id, later.id > JobRow.id
    )
    failures = select(func.count()).where(
        same.kind == JobRow.kind, same.subject_id == JobRow.subject_id, same.status == "failed"
    )
    return select(JobRow).where(
        JobRow.status.in_(("cancelled", "failed")),
        JobRow.kind.in_(kinds),
        ~has_successor & (failures.scalar_subquery() < _MOST_FAILURES),
    )
