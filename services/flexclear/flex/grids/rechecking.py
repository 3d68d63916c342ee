"""Answering a request only once what it rests on is up to date."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.platform import Platform
from flexclear.chassis.web.queries import MAX_WAIT_SECONDS
from flexclear.flex.grids import rechecks
from flexclear.flex.grids.rechecks import OutdatedError, Recheck

_POLL_SECONDS = 0.1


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


def _start(platform: Platform, recheck: Recheck) -> str:
    with platform.transaction() as session:
        return rechecks.start(session, recheck)


def _has_succeeded(platform: Platform, job_id: str) -> bool:
    with platform.database.reading() as session:
        return rechecks.has_succeeded(session, job_id)
