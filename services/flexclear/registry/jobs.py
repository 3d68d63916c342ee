"""Use cases: watching and cancelling jobs. An admin sees all, and others their own."""

from typing import Literal

from sqlalchemy import Select, select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.jobs import jobs
from flexclear.chassis.metering.uploads import DISCARD
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.settlement.deadlines import SETTLE_OVERDUE
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.tables import JobRow
from flexclear.contracts.common import Page
from flexclear.contracts.registry import UNFINISHED, Job, Role

_OF_THE_PLATFORM = (SETTLE_OVERDUE, DISCARD)
"""A payee could otherwise put off its deadline, and with it the closing of the month."""


def list_jobs(
    session: Session, caller: Caller, window: Window, status: Literal["unfinished"] | None = None
) -> Page[Job]:
    return JOBS.page(session, caller, window, JobRow.status.in_(UNFINISHED) if status else true())


def cancel_job(session: Session, caller: Caller, job_id: str) -> Job:
    if (job := JOBS.get(session, caller, job_id)).kind in _OF_THE_PLATFORM:
        raise ConflictError("the platform's own rules call for this job, so nobody can cancel it")
    jobs.cancel(session, job.id)
    if (job := JOBS.get(session, caller, job_id)).status != "cancelled":
        raise ConflictError(f"the job has already {job.status}")
    return job


def _visible(caller: Caller) -> Select[JobRow]:
    query = select(JobRow).execution_options(populate_existing=True)
    if Role.ADMIN in caller.roles:
        return query
    return query.where(JobRow.participant_id == caller.participant_id)


JOBS = Visible("job", JobRow.id, _visible, jobs.job_view)
