"""Calls for flexibility."""

from functools import partial

from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.markets import gate_router
from flexclear.contracts.flex.api import Call, NewCall
from flexclear.contracts.registry import Role
from flexclear.flex.calls import calls
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.grids.rechecks import once_rechecked
from flexclear.flex.roles import Dso

_ROLES = Role.DSO, Role.AGGREGATOR, Role.VIEWER
router = gate_router(CALLS, calls.VISIBLE_CALLS, Call, _ROLES, calls.own_call)


@router.post("/calls", status_code=201, response_model=Call)
async def open_call(dso: Dso, command: Command, new: NewCall) -> Response:
    """After an update or an award, it waits up to a minute for the day to be checked again."""

    def attempt() -> Response:
        return command.create(lambda session: calls.open_call(session, dso, new))

    return await once_rechecked(command.platform, partial(run_in_threadpool, attempt))
