"""The routes that forecasts, backtests and sets have alike."""

from typing import Annotated

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel

from flexclear.chassis.web.queries import CSV, PENDING, Listing, Read, Wait
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Page
from flexclear.contracts.scenarios import Run
from flexclear.scenarios import runs
from flexclear.scenarios.routes import Reader


def run_router(kind: runs.Kind, result: type[BaseModel]) -> APIRouter:
    """Make the routes that list and read runs of one kind, but not the one that starts them."""
    router, one = guarded_router(f"{kind}s"), f"/{kind}s/{{{kind}_id}}"
    named = Path(alias=f"{kind}_id")

    @router.get(f"/{kind}s", name=f"list_{kind}s", response_model=Page[Run], responses=CSV)
    async def page(owner: Reader, read: Listing) -> Response:
        return await read.get(lambda session: runs.list_runs(session, owner, kind, read.window))

    @router.get(one, name=f"get_{kind}", response_model=Run)
    async def get(
        owner: Reader, read: Read, run_id: Annotated[Id, named], wait: Wait = 0
    ) -> Response:
        return await read.run(lambda session: runs.get_run(session, owner, kind, run_id), wait)

    @router.get(
        f"{one}/result", name=f"get_{kind}_result", response_model=result, responses=PENDING
    )
    async def get_result(
        owner: Reader, read: Read, run_id: Annotated[Id, named], wait: Wait = 0
    ) -> Response:
        return await read.get(
            lambda session: runs.get_result(session, owner, kind, run_id, result), wait
        )

    return router
