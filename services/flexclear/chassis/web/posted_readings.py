"""Answering a post of readings: at once if that is quick, and otherwise through a job."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from fastapi import Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.jobs.worker import run_job
from flexclear.chassis.metering import readings, tasks, uploads
from flexclear.chassis.metering.files import fits, read_posted
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.spans import QUARTERS
from flexclear.chassis.web.commands import Transaction
from flexclear.contracts.metering import ReadingsQuery, Upload
from flexclear.contracts.settlement import MeterReceipt
from flexclear.core.errors import InputError
from flexclear.core.files.source import Source

Known = Callable[[Session, Caller], Sequence[Resource]]
"""This returns the resources that a caller may see in a market."""

_REPLAYED = "Idempotent-Replayed"
_SMALL_BYTES, _FEW_DAYS = 2**18, 200
"""A request itself reads a file of up to so many bytes, and stores so many days of meters."""
_POLL_SECONDS, _PATIENCE_SECONDS = 0.05, 2.0


async def take_readings(
    command: Transaction, caller: Caller, known: Known, query: ReadingsQuery
) -> Response:
    answer = await run_in_threadpool(_handed_in, command, caller, known, query)
    if not (upload_id := MeterReceipt.model_validate_json(bytes(answer.body)).upload_id):
        return answer
    upload = await _awaited(command, caller, upload_id, query)
    if upload.errors:
        raise InputError(upload.errors)
    if not upload.receipt.is_pending and not upload.is_stored:
        raise ConflictError(f"no reading was stored: {upload.error}")
    headers = {"Location": uploads.location_of(upload_id)}
    headers |= {_REPLAYED: "true"} if _REPLAYED in answer.headers else {}
    status = 202 if upload.receipt.is_pending else 201
    return Response(upload.receipt.model_dump_json(), status, headers, "application/json")


def _handed_in(
    command: Transaction, caller: Caller, known: Known, query: ReadingsQuery
) -> Response:
    with command.platform.database.reading() as session:
        resources = known(session, caller)
    return _at_once(command, caller, resources, query) or _by_job(command, caller, resources, query)


def _at_once(
    command: Transaction, caller: Caller, known: Sequence[Resource], query: ReadingsQuery
) -> Response | None:
    assert command.large_body is not None
    if command.large_body.size > _SMALL_BYTES:
        return None
    sender, source = caller.participant_id, Source.of("", command.large_body.whole())
    if not fits(source, _SMALL_BYTES):
        return None
    posted = read_posted(source, query, sender, known, command.platform.settings.max_upload_bytes)
    if sum(len(posting.curve.mw) for posting in posted.postings) > _FEW_DAYS * QUARTERS:
        return None
    with suppress(readings.TooMuchWorkError):
        return command.run(
            lambda session: readings.post_readings(session, sender, posted, query.confirm, True)
        )
    return None


def _by_job(
    command: Transaction, caller: Caller, known: Sequence[Resource], query: ReadingsQuery
) -> Response:
    body, sender = command.large_body, caller.participant_id
    assert body is not None
    upload_id = uploads.keep_file(command.platform, sender, body.compressed(), known)
    answer = command.run(
        lambda session: uploads.start_upload(session, sender, upload_id, query, body.size)
    )
    if _REPLAYED in answer.headers:
        uploads.forget_file(command.platform.database, upload_id)
    return answer


async def _awaited(
    command: Transaction, caller: Caller, upload_id: str, query: ReadingsQuery
) -> Upload:
    """Wait for an upload's job. A day's table is never left to wait for a busy worker."""
    platform, may_run_here = command.platform, query.day is not None

    def look() -> Upload:
        with platform.database.reading() as session:
            return uploads.UPLOADS.get(session, caller, upload_id)

    began = time.monotonic()
    while True:
        upload, waited = await run_in_threadpool(look), time.monotonic() - began
        if not upload.receipt.is_pending or waited >= query.wait or platform.stopping.is_set():
            return upload
        if may_run_here and upload.status == "queued" and waited > _PATIENCE_SECONDS:
            may_run_here = False
            await run_in_threadpool(_run_here, command, upload)
        await asyncio.sleep(min(_POLL_SECONDS + waited / 20, 0.5))


def _run_here(command: Transaction, upload: Upload) -> None:
    body, most_bytes = command.large_body, command.platform.settings.max_upload_bytes
    if body and body.size <= most_bytes and fits(Source.of("", body.whole()), most_bytes):
        run_job(command.platform, tasks.TASKS, upload.job_id)
