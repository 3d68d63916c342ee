"""Auctions, and the resources that deliver in them."""

from fastapi import Response

from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.markets import Operator, auction_router
from flexclear.contracts.drx.api import Auction, NewAuction, NewResource, Resource
from flexclear.drx import auctions, resources
from flexclear.drx.resources import RESOURCES
from flexclear.drx.routes import Seller, SellerOrOperator

router = auction_router(auctions.AUCTIONS, Auction, auctions.view)


@router.post("/auctions", status_code=201, response_model=Auction)
def open_auction(operator: Operator, command: Command, new: NewAuction) -> Response:
    return command.create(lambda session: auctions.open_auction(session, operator, new))


@router.post("/resources", status_code=201, response_model=Resource)
def register_resource(seller: Seller, command: Command, new: NewResource) -> Response:
    return command.create(lambda session: resources.register(session, seller, new))


router.get_list(
    "/resources",
    "list_resources",
    SellerOrOperator,
    Resource,
    RESOURCES.page,
    "An aggregator's own, or those registered with an operator.",
)
router.get_one(
    "/resources/{resource_id}", "get_resource", SellerOrOperator, Resource, RESOURCES.get
)
