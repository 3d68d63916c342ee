"""Auctions, and the resources that deliver in them."""

from fastapi import Response

from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.markets import Operator, auction_router
from flexclear.chassis.web.queries import CSV, Listing, Read
from flexclear.contracts.common import Id, Page
from flexclear.contracts.drx.api import Auction, NewAuction, NewResource, Resource
from flexclear.drx import auctions, resources
from flexclear.drx.routes import Seller, SellerOrOperator

router = auction_router(auctions.AUCTIONS, Auction, auctions.view)


@router.post("/auctions", status_code=201, response_model=Auction)
def open_auction(operator: Operator, command: Command, new: NewAuction) -> Response:
    return command.create(lambda session: auctions.open_auction(session, operator, new))


@router.post("/resources", status_code=201, response_model=Resource)
def register_resource(seller: Seller, command: Command, new: NewResource) -> Response:
    return command.create(lambda session: resources.register(session, seller, new))


@router.get("/resources", response_model=Page[Resource], responses=CSV)
async def list_resources(caller: SellerOrOperator, read: Listing) -> Response:
    """An aggregator's own, or those registered with an operator."""
    return await read.get(lambda session: resources.list_resources(session, caller, read.window))


@router.get("/resources/{resource_id}", response_model=Resource)
async def get_resource(caller: SellerOrOperator, read: Read, resource_id: Id) -> Response:
    return await read.get(lambda session: resources.get_resource(session, caller, resource_id))
