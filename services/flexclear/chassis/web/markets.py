"""The routes that all auctions have alike."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.web.access import Allow, guarded_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import (
    CSV,
    Listing,
    Read,
    Wait,
    page_of,
)
from flexclear.contracts.common import Id
from flexclear.contracts.registry import Job, Role, Scope

ONE = "/auctions/{auction_id}"

Operator = Annotated[Caller, Depends(Allow(Role.OPERATOR))]


def auction_router(
    auctions: Auctions[Any], model: type[BaseModel], view: Callable[[Any], Any]
) -> APIRouter:
    """All but opening one."""
    router, roles = guarded_router("auctions"), (Role.OPERATOR, Role.VIEWER, *auctions.bidders)
    onlooker, forwarder = Depends(Allow(*roles)), Depends(Allow(*roles, scope=Scope.FORWARD_BIDS))

    @router.get("/auctions", response_model=page_of(model), responses=CSV, dependencies=[onlooker])
    async def list_auctions(read: Listing, status: Literal["open"] | None = None) -> Response:
        return await read.get(lambda s: auctions.page(s, read.window, status == "open", view))

    @router.get(ONE, response_model=model, dependencies=[forwarder])
    async def get_auction(read: Read, auction_id: Id, wait: Wait = 0) -> Response:
        """Waits until the auction has ended or, with If-None-Match, until it has changed."""
        return await read.get(
            lambda session: view(auctions.find(session, auction_id)),
            wait,
            until=lambda auction: auction.status not in ("open", "clearing"),
        )

    @router.post(f"{ONE}/clear", status_code=202, response_model=Job)
    def clear_auction(operator: Operator, command: Command, auction_id: Id) -> Response:
        """Closes the gate now. Asked again, it returns the same job, unless that one failed."""
        return command.run(
            lambda s: auctions.clear_now(s, auctions.run_by(s, operator, auction_id)),
            location=lambda job: f"/v1/registry/jobs/{job.id}",
        )

    @router.post(f"{ONE}/cancel", response_model=model)
    def cancel_auction(operator: Operator, command: Command, auction_id: Id) -> Response:
        """Possible until the result is published."""
        return command.run(
            lambda s: view(auctions.cancel(s, auctions.run_by(s, operator, auction_id)))
        )

    return router
