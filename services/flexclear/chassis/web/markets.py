"""The routes that all calls and auctions have alike."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.markets.archive import Archive
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.markets.lifecycle import Gated, Lifecycle
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.web.access import GuardedRoute, Operator
from flexclear.chassis.web.routers import GuardedRouter, allowing, guarded_router
from flexclear.contracts.common import Page
from flexclear.contracts.registry import Job, Role, Scope

ONE = "/auctions/{auction_id}"


def add_gate_routes(
    router: GuardedRouter,
    lifecycle: Lifecycle[Any],
    visible: Visible[Any, Any],
    model: type[BaseModel],
    roles: Sequence[Role],
    steered: Callable[[Session, Caller, str], Gated],
    scope: Scope | None = None,
) -> None:
    """Serve all steps but opening, to these roles. The first role is the one that opens.

    `steered` finds a call or auction that the caller may clear or cancel.
    """
    noun, route, table = lifecycle.noun, lifecycle.route, lifecycle.table
    opener, follower = allowing(roles[0]), allowing(*roles, scope=scope)

    def page(
        session: Session, caller: Caller, window: Window, status: Literal["open"] | None = None
    ) -> Page[Any]:
        only = table.is_listed(), table.is_open() if status else true()
        return visible.page(session, caller, window, *only)

    def is_over(subject: Any) -> bool:
        return subject.status not in ("open", "clearing")

    def clear(session: Session, caller: Caller, subject_id: str) -> Job:
        return lifecycle.clear_now(session, steered(session, caller, subject_id))

    def cancel(session: Session, caller: Caller, subject_id: str) -> Any:
        return visible.view(lifecycle.cancel(session, steered(session, caller, subject_id)))

    router.reads(f"/{noun}s", allowing(*roles), page, f"list_{noun}s", model)
    about = f"Waits until the {noun} has ended or, with If-None-Match, until it has changed."
    router.reads(route, follower, visible.get, f"get_{noun}", model, about, until=is_over)
    about = "Closes the gate now. Asked again, it returns the same job, unless that one failed."
    router.changes("POST", f"{route}/clear", opener, clear, 202, f"clear_{noun}", Job, about)
    about = "Possible until the result is published."
    router.changes("POST", f"{route}/cancel", opener, cancel, 200, f"cancel_{noun}", model, about)


def auction_router(
    auctions: Auctions[Any], model: type[BaseModel], view: Callable[[Any], Any]
) -> GuardedRouter:
    router, roles = guarded_router("auctions"), (Role.OPERATOR, Role.VIEWER, *auctions.bidders)
    everyone = Visible("auction", auctions.table.id, lambda _: select(auctions.table), view)
    add_gate_routes(router, auctions, everyone, model, roles, auctions.run_by, Scope.FORWARD_BIDS)
    return router


class ResultRouter(GuardedRouter):
    """This serves an auction's result, with 202 until it is there and 409 if it fails.

    It begins with the public result and the sealed case, and a market adds its tables.
    """

    def __init__(self, archive: Archive[Any, Any]) -> None:
        super().__init__(route_class=GuardedRoute, tags=["results"])
        self._archive = archive
        self.onlooker = allowing(Role.OPERATOR, Role.VIEWER, *archive.auctions.bidders)
        result = archive.public_result
        self.awaits(f"{ONE}/result", self.onlooker, result, "get_result", archive.public)
        self.downloads(f"{ONE}/case", Operator, archive.export_case)

    def public_table(self, name: str, model: type[BaseModel], about: str, field: str = "") -> None:
        """Serve a field of the public result to all onlookers, by default the one of this name."""
        rows = partial(self._archive.public_rows, field or name)
        self.awaits(f"{ONE}/{name}", self.onlooker, rows, f"list_{name}", model, about)

    def private_table(
        self, name: str, model: type[BaseModel], *bidders: Role, scope: Scope | None = None
    ) -> None:
        """Serve the field of this name in the caller's share of the result."""
        who, rows = allowing(Role.OPERATOR, *bidders, scope=scope), self._archive.own_rows
        about = "A participant's own, or all for the operator."
        self.awaits(f"{ONE}/{name}", who, partial(rows, name), f"list_{name}", model, about)
