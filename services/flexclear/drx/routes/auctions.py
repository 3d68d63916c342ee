"""Auctions, and the resources that deliver in them."""

from typing import Literal

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.drx.api import Auction, NewAuction, NewResource, Resource
from flexclear.contracts.registry import Job
from flexclear.drx import auctions, resources
from flexclear.drx.routes import Onlooker, Operator, Seller, SellerOrOperator

router = guarded_router("auctions")


@router.post("/auctions", status_code=201, response_model=Auction)
def open_auction(operator: Operator, command: Command, new: NewAuction) -> Response:
    return command.run(
        lambda session: auctions.open_auction(session, operator, new),
        location=lambda auction: f"/v1/drx/auctions/{auction.id}",
    )


@router.get("/auctions", response_model=Page[Auction], responses=CSV)
async def list_auctions(
    _: Onlooker, read: Listing, status: Literal["open"] | None = None
) -> Response:
    return await read.get(lambda s: auctions.list_auctions(s, read.window, status == "open"))


@router.get("/auctions/{auction_id}", response_model=Auction)
async def get_auction(_: Onlooker, read: Read, auction_id: Id, wait: Wait = 0) -> Response:
    """Waits until the auction has ended or, with If-None-Match, until it has changed."""
    return await read.get(
        lambda session: auctions.get_auction(session, auction_id),
        wait,
        until=lambda auction: auction.status not in ("open", "clearing"),
    )


@router.post("/auctions/{auction_id}/clear", status_code=202, response_model=Job)
def clear_auction(operator: Operator, command: Command, auction_id: Id) -> Response:
    """Closes the gate now. Asked again, it returns the same job, unless that one failed."""
    return command.run(
        lambda session: auctions.clear_now(session, operator, auction_id),
        location=lambda job: f"/v1/registry/jobs/{job.id}",
    )


@router.post("/auctions/{auction_id}/cancel", response_model=Auction)
def cancel_auction(operator: Operator, command: Command, auction_id: Id) -> Response:
    """Possible until the result is published."""
    return command.run(lambda session: auctions.cancel_auction(session, operator, auction_id))


@router.post("/resources", status_code=201, response_model=Resource)
def register_resource(seller: Seller, command: Command, new: NewResource) -> Response:
    return command.run(lambda session: resources.register(session, seller, new))


@router.get("/resources", response_model=Page[Resource], responses=CSV)
async def list_resources(caller: SellerOrOperator, read: Listing) -> Response:
    """An aggregator's own, or those registered with an operator."""
    return await read.get(lambda session: resources.list_resources(session, caller, read.window))
