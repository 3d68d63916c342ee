"""Checking a schedule or an assessment again, once its day has moved on.

Congestions and needs are stored with the revision of the day that they were found in. A use case
that meets an older one raises `OutdatedError`. Its request then has a worker run the power flows
again, and waits for that. So a day that nobody asks about costs no flows.
"""

from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs import jobs
from flexclear.chassis.refusals import ConflictError, UnavailableError
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.tables import JobRow
from flexclear.contracts.registry import UNFINISHED


@dataclass(frozen=True)
class Recheck:
    """The job that brings one schedule or assessment up to date."""

    kind: str
    subject_id: str
    dso_id: str
    result_url: str
    queue: jobs.Queue


class OutdatedError(UnavailableError):
    """What was found for the day is older than one of its updates or awards."""

    def __init__(self, recheck: Recheck) -> None:
        super().__init__(
            "the day has changed, and is still being checked again: repeat the request"
        )
        self.recheck = recheck


def start(session: Session, recheck: Recheck) -> str:
    """Return the id of its job, which is queued unless one is under way."""
    kind, subject_id = recheck.kind, recheck.subject_id
    serialise(session, f"recheck {subject_id}")
    same = select(JobRow).filter_by(kind=kind, subject_id=subject_id)
    job = session.scalar(same.where(JobRow.status.in_(UNFINISHED)).limit(1)) or jobs.enqueue(
        session, kind, subject_id, recheck.dso_id, recheck.result_url, recheck.queue
    )
    return job.id


def has_succeeded(session: Session, job_id: str) -> bool:
    """Tell whether the job is done, and refuse with its cause if it has failed."""
    job = session.get_one(JobRow, job_id)
    if job.status in ("failed", "cancelled"):
        cause = job.error or "its job was cancelled"
        raise ConflictError(f"the day has changed, and could not be checked again: {cause}")
    return job.status == "succeeded"
