"""Calls for flexibility."""

from functools import partial
from typing import Literal

from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.api import Call, NewCall
from flexclear.contracts.registry import Job
from flexclear.flex.calls import calls
from flexclear.flex.grids.rechecking import once_rechecked
from flexclear.flex.roles import Dso, Onlooker

router = guarded_router("calls")


@router.post("/calls", status_code=201, response_model=Call)
async def open_call(dso: Dso, command: Command, new: NewCall) -> Response:
    """After an update or an award, it waits up to a minute for the day to be checked again."""

    def attempt() -> Response:
        return command.create(lambda session: calls.open_call(session, dso, new))

    return await once_rechecked(command.platform, partial(run_in_threadpool, attempt))


@router.get("/calls", response_model=Page[Call], responses=CSV)
async def list_calls(
    caller: Onlooker, read: Listing, status: Literal["open"] | None = None
) -> Response:
    return await read.get(lambda s: calls.list_calls(s, caller, read.window, status == "open"))


@router.get("/calls/{call_id}", response_model=Call)
async def get_call(caller: Onlooker, read: Read, call_id: Id, wait: Wait = 0) -> Response:
    """Waits until the call has ended or, with If-None-Match, until it has changed."""
    return await read.get(
        lambda session: calls.get_call(session, caller, call_id),
        wait,
        until=lambda call: call.status not in ("open", "clearing"),
    )


@router.post("/calls/{call_id}/clear", status_code=202, response_model=Job)
def clear_call(dso: Dso, command: Command, call_id: Id) -> Response:
    """Closes the gate now. Asked again, it returns the same job, unless that one failed."""
    return command.run(
        lambda session: calls.clear_now(session, dso, call_id),
        location=lambda job: f"/v1/registry/jobs/{job.id}",
    )


@router.post("/calls/{call_id}/cancel", response_model=Call)
def cancel_call(dso: Dso, command: Command, call_id: Id) -> Response:
    """Possible until the result is published."""
    return command.run(lambda session: calls.cancel_call(session, dso, call_id))
