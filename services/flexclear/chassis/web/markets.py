"""The routes that all auctions have alike."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Path, Query, Response
from pydantic import BaseModel

from flexclear.chassis.archive import Archive
from flexclear.chassis.auctions import Auctions
from flexclear.chassis.desks import Desk
from flexclear.chassis.keys import Caller
from flexclear.chassis.web.access import Allow, guarded_router
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.queries import CSV, PENDING, ZIP, Listing, Read, Wait, zip_download
from flexclear.contracts.common import Id, Page, Receipt
from flexclear.contracts.registry import Job, Role, Scope
from flexclear.core.model import Label
from flexclear.core.tables import TableFormat, scan_table

ONE = "/auctions/{auction_id}"

Form = Annotated[TableFormat, Query()]
Operator = Annotated[Caller, Depends(Allow(Role.OPERATOR))]


def result_router(archive: Archive[Any, Any], model: type[BaseModel]) -> APIRouter:
    """The public result and the sealed case. A market adds its tables."""
    router = guarded_router("results")
    onlooker = Depends(Allow(Role.OPERATOR, Role.VIEWER, *archive.auctions.bidders))

    @router.get(f"{ONE}/result", response_model=model, responses=PENDING)
    async def get_result(
        caller: Annotated[Caller, onlooker], read: Read, auction_id: Id, wait: Wait = 0
    ) -> Response:
        return await read.get(lambda s: archive.public_result(s, caller, auction_id), wait)

    @router.get(f"{ONE}/case", response_class=Response, responses=ZIP)
    async def export_case(operator: Operator, read: Read, auction_id: Id) -> Response:
        """The sealed input as a zipped case folder, once the gate has closed."""
        files = await read.value(lambda session: archive.export_case(session, operator, auction_id))
        return zip_download(auction_id, files)

    return router


def auction_router(
    auctions: Auctions[Any], model: type[BaseModel], view: Callable[[Any], Any]
) -> APIRouter:
    """All but opening one."""
    router, roles = guarded_router("auctions"), (Role.OPERATOR, Role.VIEWER, *auctions.bidders)
    onlooker, forwarder = Depends(Allow(*roles)), Depends(Allow(*roles, scope=Scope.FORWARD_BIDS))

    @router.get("/auctions", response_model=_page_of(model), responses=CSV, dependencies=[onlooker])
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
            lambda s: auctions.clear_now(s, auctions.own(s, operator, auction_id)),
            location=lambda job: f"/v1/registry/jobs/{job.id}",
        )

    @router.post(f"{ONE}/cancel", response_model=model)
    def cancel_auction(operator: Operator, command: Command, auction_id: Id) -> Response:
        """Possible until the result is published."""
        return command.run(
            lambda s: view(auctions.cancel(s, auctions.own(s, operator, auction_id)))
        )

    return router


def desk_router(
    desk: Desk[Any, Any, Any],
    roles: list[Role],
    example: dict[str, object],
    scope: Scope | None = None,
) -> APIRouter:
    """With the `scope`, another service may add bids in a participant's name."""
    noun, plural = desk.noun, f"{desk.noun}s"
    router, path = guarded_router(plural), f"{ONE}/{plural}"
    own, forwarded = Depends(Allow(*roles)), Depends(Allow(*roles, scope=scope))
    taking: dict[str, Any] = {
        "response_model": Receipt,
        "openapi_extra": table_body(desk.form, example),
    }

    @router.post(path, name=f"post_{plural}", status_code=201, **taking)
    def post(
        bidder: Annotated[Caller, forwarded], command: Command, auction_id: Id, form: Form
    ) -> Response:
        """Adds a table, or one JSON object. Either all rows are taken or none."""
        table = scan_table(command.body, desk.form, form)
        return command.run(lambda session: desk.add(session, bidder, auction_id, table))

    @router.put(path, name=f"replace_{plural}", **taking)
    def replace(
        bidder: Annotated[Caller, own], command: Command, auction_id: Id, form: Form
    ) -> Response:
        """The table takes the place of all the caller's. If it is refused, they stay."""
        table = scan_table(command.body, desk.form, form)
        return command.run(lambda session: desk.replace(session, bidder, auction_id, table))

    @router.delete(path, name=f"withdraw_{plural}", status_code=204)
    def withdraw_all(bidder: Annotated[Caller, own], command: Command, auction_id: Id) -> Response:
        return command.run(lambda session: desk.withdraw_all(session, bidder, auction_id))

    @router.get(path, name=f"list_{plural}", response_model=_page_of(desk.form), responses=CSV)
    async def page(bidder: Annotated[Caller, own], read: Listing, auction_id: Id) -> Response:
        """The caller's own, as rows that can be posted again."""
        return await read.get(lambda session: desk.page(session, bidder, auction_id, read.window))

    @router.delete(f"{path}/{{{noun}_id:path}}", name=f"withdraw_{noun}", status_code=204)
    def withdraw(
        bidder: Annotated[Caller, own],
        command: Command,
        auction_id: Id,
        bid_id: Annotated[Label, Path(alias=f"{noun}_id")],
    ) -> Response:
        """With all its rows."""
        return command.run(lambda session: desk.withdraw(session, bidder, auction_id, bid_id))

    return router


def _page_of(model: type[BaseModel]) -> Any:
    return Page.__class_getitem__(model)
