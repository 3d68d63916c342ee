"""The routes that all calls and auctions have alike."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from fastapi import Depends, Path, Response
from pydantic import BaseModel
from sqlalchemy import select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.markets.lifecycle import Gated, Lifecycle
from flexclear.chassis.web.access import Allow
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, Listing, page_of
from flexclear.chassis.web.routers import GuardedRouter, allowing, guarded_router
from flexclear.contracts.common import Id
from flexclear.contracts.registry import Job, Role, Scope

ONE = "/auctions/{auction_id}"

Operator = Annotated[Caller, Depends(Allow(Role.OPERATOR))]


def gate_router(
    lifecycle: Lifecycle[Any],
    visible: Visible[Any, Any],
    model: type[BaseModel],
    roles: Sequence[Role],
    steered: Callable[[Session, Caller, str], Gated],
    scope: Scope | None = None,
) -> GuardedRouter:
    """Serve all steps but opening, to these roles. The first role is the one that opens.

    `steered` finds a call or auction that the caller may clear or cancel.
    """
    noun, route, table = lifecycle.noun, lifecycle.route, lifecycle.table
    router, opener = guarded_router(f"{noun}s"), roles[0]
    onlooker, steerer = Depends(Allow(*roles)), Depends(Allow(opener))

    @router.get(f"/{noun}s", name=f"list_{noun}s", response_model=page_of(model), responses=CSV)
    async def page(
        caller: Annotated[Caller, onlooker], read: Listing, status: Literal["open"] | None = None
    ) -> Response:
        only = table.is_listed(), table.is_open() if status else true()
        return await read.get(lambda session: visible.page(session, caller, read.window, *only))

    router.get_run(
        route,
        f"get_{noun}",
        allowing(*roles, scope=scope),
        model,
        visible.get,
        f"Waits until the {noun} has ended or, with If-None-Match, until it has changed.",
        until=lambda subject: subject.status not in ("open", "clearing"),
    )

    @router.post(f"{route}/clear", name=f"clear_{noun}", status_code=202, response_model=Job)
    def clear(
        caller: Annotated[Caller, steerer],
        command: Command,
        key: Annotated[Id, Path(alias=f"{noun}_id")],
    ) -> Response:
        """Closes the gate now. Asked again, it returns the same job, unless that one failed."""
        return command.run(
            lambda session: lifecycle.clear_now(session, steered(session, caller, key)),
            location=lambda job: f"/v1/registry/jobs/{job.id}",
        )

    def cancel(session: Session, caller: Caller, key: str) -> Any:
        return visible.view(lifecycle.cancel(session, steered(session, caller, key)))

    about = "Possible until the result is published."
    router.post_action(f"{route}/cancel", f"cancel_{noun}", allowing(opener), model, cancel, about)
    return router


def auction_router(
    auctions: Auctions[Any], model: type[BaseModel], view: Callable[[Any], Any]
) -> GuardedRouter:
    everyone = Visible("auction", auctions.table.id, lambda _: select(auctions.table), view)
    roles = Role.OPERATOR, Role.VIEWER, *auctions.bidders
    return gate_router(auctions, everyone, model, roles, auctions.run_by, Scope.FORWARD_BIDS)
