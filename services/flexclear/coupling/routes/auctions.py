"""Auctions, and what is posted to them."""

from fastapi import Response

from flexclear.chassis.web.bids import bid_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.markets import Operator, auction_router
from flexclear.contracts.coupling.api import Auction, NewAuction
from flexclear.contracts.registry import Role, Scope
from flexclear.coupling import auctions
from flexclear.coupling.bids import FORECASTS, OFFERS, ORDERS

_CELL: dict[str, object] = {"zone": "north", "period": 19}
_STEP = {"id": "evening", **_CELL, "quantity_mw": 40, "price_per_mwh": 55}

router = auction_router(auctions.AUCTIONS, Auction, auctions.view)
bid_routers = [
    bid_router(FORECASTS, [Role.ZONE], _CELL | {"demand_mw": 900, "wind_mw": 120}),
    bid_router(ORDERS, [Role.ZONE], _STEP | {"side": "sell"}),
    bid_router(OFFERS, [Role.AGGREGATOR], _STEP | {"outside_share": 0.3}, scope=Scope.FORWARD_BIDS),
]


@router.post("/auctions", status_code=201, response_model=Auction)
def open_auction(operator: Operator, command: Command, new: NewAuction) -> Response:
    """The scenario set is fetched now, so that its faults show before anyone bids."""
    system = auctions.assemble(command.platform, operator, new)
    return command.create(lambda session: auctions.open_auction(session, operator, new, system))
