"""Use cases: watching and cancelling jobs. An admin sees all, and others their own."""

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.jobs import jobs
from flexclear.chassis.refusals import ConflictError, existing
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.tables import JobRow
from flexclear.contracts.common import Page
from flexclear.contracts.registry import UNFINISHED, Job, Role


def list_jobs(session: Session, caller: Caller, window: Window, only_unfinished: bool) -> Page[Job]:
    query = _visible(caller)
    if only_unfinished:
        query = query.where(JobRow.status.in_(UNFINISHED))
    return window.of_query(session, query, JobRow.id, jobs.job_view)


def get_job(session: Session, caller: Caller, job_id: str) -> Job:
    row = existing(session.scalar(_visible(caller).where(JobRow.id == job_id)), "job", job_id)
    return jobs.job_view(row)


def cancel_job(session: Session, caller: Caller, job_id: str) -> Job:
    jobs.cancel(session, get_job(session, caller, job_id).id)
    if (job := get_job(session, caller, job_id)).status != "cancelled":
        raise ConflictError(f"the job has already {job.status}")
    return job


def _visible(caller: Caller) -> Select[JobRow]:
    query = select(JobRow).execution_options(populate_existing=True)
    if Role.ADMIN in caller.roles:
        return query
    return query.where(JobRow.participant_id == caller.participant_id)
