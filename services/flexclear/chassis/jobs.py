"""The life of a job in the database, which is the only truth about it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, update
from sqlalchemy.orm import Session

from flexclear.chassis.database import new_id, now
from flexclear.chassis.events import announce
from flexclear.chassis.tables import JobRow
from flexclear.contracts.registry import UNFINISHED, Job


class LeaseLostError(Exception):
    """The job was cancelled or given to another worker. Nothing of this attempt may be stored."""


@dataclass(frozen=True)
class Lease:
    job_id: str
    kind: str
    subject_id: str
    attempt: int


def job_view(row: JobRow) -> Job:
    return Job.model_validate(row, from_attributes=True)


def enqueue(
    session: Session, kind: str, subject_id: str, participant_id: str, result_url: str
) -> JobRow:
    """Queue a job in the transaction of the request that causes it."""
    job = JobRow(
        id=new_id("job"),
        kind=kind,
        subject_id=subject_id,
        participant_id=participant_id,
        result_url=result_url,
    )
    session.add(job)
    session.flush()
    jobs_to_send(session).append(job.id)
    return job


def jobs_to_send(session: Session) -> list[str]:
    job_ids: list[str] = session.info.setdefault("jobs_to_send", [])
    return job_ids


def claim(session: Session, job_id: str, lease_seconds: float) -> Lease | None:
    """None if the job is not waiting, as when its message came twice."""
    claimed = _change(
        session,
        [JobRow.id == job_id, JobRow.status == "queued"],
        status="running",
        attempts=JobRow.attempts + 1,
        lease_expires_at=_in(lease_seconds),
        stage="starting",
        progress=0.0,
    )
    return next((Lease(j.id, j.kind, j.subject_id, j.attempts) for j in claimed), None)


def renew(session: Session, lease: Lease, seconds: float, stage: str, progress: float) -> None:
    _change_held(session, lease, lease_expires_at=_in(seconds), stage=stage, progress=progress)


def succeed(session: Session, lease: Lease) -> None:
    """Call this first in the transaction that writes the result."""
    _change_held(session, lease, **_ended("succeeded"), stage=None, progress=1.0, error=None)


def fail(session: Session, lease: Lease, error: str) -> None:
    _announce_failure(session, _change_held(session, lease, **_ended("failed"), error=error))


def give_up(session: Session, lease: Lease, error: str) -> None:
    """End the lease early, so that the sweeper tries again or fails the job."""
    _change_held(session, lease, lease_expires_at=now(), error=error)


def cancel(session: Session, job_id: str) -> bool:
    """False if the job had already finished."""
    unfinished = [JobRow.id == job_id, JobRow.status.in_(UNFINISHED)]
    return bool(_change(session, unfinished, **_ended("cancelled")))


def recover_expired(session: Session, max_attempts: int) -> None:
    """Queue again the jobs whose worker vanished, or fail them after too many attempts."""
    expired = [JobRow.status == "running", JobRow.lease_expires_at <= now()]
    again = [*expired, JobRow.attempts < max_attempts]
    queued = _change(session, again, status="queued", sent_at=now(), stage=None, progress=0.0)
    jobs_to_send(session).extend(job.id for job in queued)
    for job in _change(session, [*expired, JobRow.attempts >= max_attempts], **_ended("failed")):
        job.error = f"gave up after {job.attempts} attempts: {job.error or 'the worker vanished'}"
        _announce_failure(session, job)


def resend_waiting(session: Session, sent_before: datetime) -> None:
    waiting = [JobRow.status == "queued", JobRow.sent_at <= sent_before]
    jobs_to_send(session).extend(sorted(j.id for j in _change(session, waiting, sent_at=now())))


def _in(seconds: float) -> datetime:
    return now() + timedelta(seconds=seconds)


def _ended(status: str) -> dict[str, Any]:
    return {"status": status, "finished_at": now(), "lease_expires_at": None}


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
    payload = {"kind": job.kind, "subject_id": job.subject_id, "error": job.error}
    announce(session, job.participant_id, "job.failed", job.id, payload)
