"""The life of a job in the database, which is the only truth about it."""

import time
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, PendingError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.documents import ModelT
from flexclear.chassis.storage.rows import added, view_with
from flexclear.chassis.tables import JobRow
from flexclear.contracts.events import JobFailed
from flexclear.contracts.registry import UNFINISHED, Job
from flexclear.core.progress import Standing
from flexclear.core.tracing import REQUEST_ID

MAX_POSTPONEMENTS = 1000


class Queue(StrEnum):
    """Each queue has its own processes, so that no long job holds up one in real time."""

    GENERAL = "general"
    REAL_TIME = "real-time"
    MESSAGES = "messages"
    """These jobs write to other parties, which may be slow to answer."""


Message = tuple[str, str]
"""A message to the broker is a job's id and its queue."""


class NotYetError(Exception):
    """The job needs another's result. It goes to the back of its queue and frees its process."""

    def __init__(self, stage: str, seconds: float | None = None) -> None:
        """With `seconds`, the job rests that long first, and never gives up."""
        super().__init__(stage)
        self.seconds = seconds


class LeaseLostError(Exception):
    """The job was cancelled or given to another worker. Nothing of this attempt may be stored."""


@dataclass(frozen=True)
class Lease:
    job_id: str
    kind: str
    subject_id: str
    attempt: int
    request_id: str | None = None
    claimed_at: float = field(default_factory=time.monotonic, compare=False)

    @property
    def seconds(self) -> float:
        return round(time.monotonic() - self.claimed_at, 3)


def job_view(row: JobRow) -> Job:
    return view_with(Job, row, attempts=row.attempts - row.postponements)


def outcome(
    session: Session, key: str | None, model: type[ModelT], job: JobRow | None, missing: str
) -> ModelT:
    """Return the document that a job has stored under `key`, or raise why it is not there."""
    if key:
        return documents.load(session, key, model)
    assert job is not None
    if job.failure:
        raise ConflictError(f"{missing}: {job.failure}")
    raise PendingError(job.status)  # it may have succeeded since `key` was read


def enqueue(
    session: Session,
    kind: str,
    subject_id: str,
    participant_id: str,
    result_url: str,
    queue: Queue = Queue.GENERAL,
) -> JobRow:
    """Queue a job in the transaction of the request that causes it."""
    job = JobRow(
        id=new_id("job"),
        kind=kind,
        subject_id=subject_id,
        participant_id=participant_id,
        result_url=result_url,
        queue=str(queue),
        request_id=REQUEST_ID.get(),
        created_at=system_now(),
    )
    _send(session, [added(session, job)])
    return job


def jobs_to_send(session: Session) -> list[Message]:
    messages: list[Message] = session.info.setdefault("jobs_to_send", [])
    return messages


def claim(session: Session, job_id: str, lease_seconds: float) -> Lease | None:
    """Take a job's lease. Return None if it is not waiting, as when its message came twice."""
    claimed = _change(
        session,
        [JobRow.id == job_id, JobRow.status == "queued"],
        status="running",
        attempts=JobRow.attempts + 1,
        lease_expires_at=_in(lease_seconds),
        due_at=None,
        stage="starting",
        progress=0.0,
        standing=None,
    )
    job = next(iter(claimed), None)
    return Lease(job.id, job.kind, job.subject_id, job.attempts, job.request_id) if job else None


def renew(
    session: Session,
    lease: Lease,
    seconds: float,
    stage: str,
    progress: float,
    standing: Standing | None = None,
) -> None:
    state = {"stage": stage, "progress": progress, "standing": standing and standing.model_dump()}
    _change_held(session, lease, lease_expires_at=_in(seconds), **state)


def succeed(session: Session, lease: Lease) -> None:
    """Mark the job as done. Call this first in the transaction that writes the result."""
    done = {"stage": None, "progress": 1.0, "standing": None, "error": None}
    _change_held(session, lease, **_ended("succeeded"), **done, seconds=lease.seconds)


def fail(session: Session, lease: Lease, error: str) -> None:
    job = _change_held(session, lease, **_ended("failed"), error=error, seconds=lease.seconds)
    _announce_failure(session, job)


def give_up(session: Session, lease: Lease, error: str) -> None:
    """End the lease early, so that the sweeper tries again or fails the job."""
    _change_held(session, lease, lease_expires_at=system_now(), error=error)


def postpone(session: Session, lease: Lease, stage: str, seconds: float | None = None) -> None:
    waited = JobRow.postponements + 1
    job = _change_held(session, lease, postponements=waited, stage=stage)
    if seconds is not None:
        _change_held(session, lease, status="queued", due_at=_in(seconds))
    elif job.postponements > MAX_POSTPONEMENTS:
        fail(session, lease, f"gave up {stage}")
    else:
        _send(session, [_change_held(session, lease, status="queued", sent_at=system_now())])


def cancel(session: Session, job_id: str) -> bool:
    """Cancel a job, and return False if it had already finished."""
    unfinished = [JobRow.id == job_id, JobRow.status.in_(UNFINISHED)]
    return bool(_change(session, unfinished, **_ended("cancelled")))


def recover_expired(session: Session, max_attempts: int) -> None:
    """Queue again the jobs whose worker vanished, or fail them after too many attempts."""
    late = select(JobRow.id).where(
        JobRow.status == "running", JobRow.lease_expires_at <= system_now()
    )
    # A worker that is publishing holds its row, and must not hold up the sweeper.
    ids = session.scalars(late.with_for_update(skip_locked=True, key_share=True)).all()
    expired = [JobRow.status == "running", JobRow.id.in_(ids)]
    tries = JobRow.attempts - JobRow.postponements
    again = [*expired, tries < max_attempts]
    queued = _change(
        session, again, status="queued", sent_at=system_now(), stage=None, progress=0.0
    )
    _send(session, queued)
    for job in _change(session, [*expired, tries >= max_attempts], **_ended("failed")):
        cause = job.error or "the worker vanished"
        job.error = f"gave up after {job.attempts - job.postponements} attempts: {cause}"
        _announce_failure(session, job)


def send_due(session: Session) -> None:
    due = [JobRow.status == "queued", JobRow.due_at <= system_now()]
    _send(session, _change(session, due, due_at=None, sent_at=system_now()))


def resend_waiting(session: Session, queue: Queue, sent_before: datetime) -> None:
    waiting = [JobRow.status == "queued", JobRow.queue == str(queue), JobRow.sent_at <= sent_before]
    _send(session, _change(session, [*waiting, JobRow.due_at.is_(None)], sent_at=system_now()))


def _send(session: Session, waiting: list[JobRow]) -> None:
    jobs_to_send(session).extend(sorted((job.id, job.queue) for job in waiting))


def _in(seconds: float) -> datetime:
    return system_now() + timedelta(seconds=seconds)


def _ended(status: str) -> dict[str, Any]:
    return {"status": status, "finished_at": system_now(), "lease_expires_at": None}


def _change(session: Session, where: list[ColumnElement[bool]], **values: Any) -> list[JobRow]:
    """Test and change in one statement, so that only one of two racing writers succeeds."""
    statement = update(JobRow).where(*where).values(**values).returning(JobRow)
    options = {"synchronize_session": False, "populate_existing": True}
    return list(session.scalars(statement, execution_options=options))


def _change_held(session: Session, lease: Lease, **values: Any) -> JobRow:
    held = [JobRow.id == lease.job_id, JobRow.status == "running", JobRow.attempts == lease.attempt]
    if not (changed := _change(session, held, **values)):
        raise LeaseLostError(lease.job_id)
    return changed[0]


def _announce_failure(session: Session, job: JobRow) -> None:
    payload = JobFailed(kind=job.kind, subject_id=job.subject_id, error=job.error)
    announce(session, job.participant_id, "job.failed", job.id, payload)
