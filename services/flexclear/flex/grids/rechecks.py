"""Checking a schedule or an assessment again, once its day has moved on.

Congestions and needs are stored with the revision of the day that they were found in. A use case
that meets an older one raises `OutdatedError`. Its request then has a worker run the power flows
again, and waits for that. So a day that nobody asks about costs no flows.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from fastapi import Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs import jobs
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError, UnavailableError
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.tables import JobRow
from flexclear.chassis.web.queries import MAX_WAIT_SECONDS
from flexclear.contracts.registry import UNFINISHED

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Recheck:
    """A recheck is the job that brings one schedule or assessment up to date."""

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


async def once_rechecked(
    platform: Platform,
    answer: Callable[[], Awaitable[Response]],
    seconds: float = MAX_WAIT_SECONDS,
) -> Response:
    """Try `answer`, and again after each check that it needs, for so many seconds.

    After that its `OutdatedError` is passed on, and the check goes on for the next request.
    No thread or connection is held while waiting.
    """
    deadline = time.monotonic() + seconds
    while True:
        try:
            return await answer()
        except OutdatedError as outdated:
            job_id = await run_in_threadpool(_start, platform, outdated.recheck)
            while not await run_in_threadpool(_has_succeeded, platform, job_id):
                if time.monotonic() >= deadline or platform.stopping.is_set():
                    raise
                await asyncio.sleep(_POLL_SECONDS)


def queue_recheck(session: Session, recheck: Recheck) -> JobRow:
    """Return the recheck's job, which is queued unless one is under way."""
    kind, subject_id = recheck.kind, recheck.subject_id
    serialise(session, f"recheck {subject_id}")
    same = select(JobRow).filter_by(kind=kind, subject_id=subject_id)
    return session.scalar(same.where(JobRow.status.in_(UNFINISHED)).limit(1)) or jobs.enqueue(
        session, kind, subject_id, recheck.dso_id, recheck.result_url, recheck.queue
    )


def _start(platform: Platform, recheck: Recheck) -> str:
    with platform.transaction() as session:
        return queue_recheck(session, recheck).id


def _has_succeeded(platform: Platform, job_id: str) -> bool:
    """Tell whether the job is done, and refuse with its cause if it has failed."""
    with platform.database.reading() as session:
        job = session.get_one(JobRow, job_id)
    if job.failure:
        raise ConflictError(f"the day has changed, and could not be checked again: {job.failure}")
    return job.status == "succeeded"
