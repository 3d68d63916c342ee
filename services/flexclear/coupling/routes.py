"""The coupling service's HTTP routes."""

from fastapi import Response

from flexclear.chassis.web.access import Operator
from flexclear.chassis.web.bids import bid_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.markets import ResultRouter, auction_router
from flexclear.contracts.coupling.api import Auction, NewAuction, ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import Flow, Transfer, ZonePrice
from flexclear.contracts.registry import Role, Scope
from flexclear.core.orderbook.results import BlockResult
from flexclear.coupling import auctions
from flexclear.coupling.bids import FORECASTS, OFFERS, ORDERS
from flexclear.coupling.results import ARCHIVE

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


results = ResultRouter(ARCHIVE)
results.public_table("prices", ZonePrice, "With the net positions.")
results.public_table("flows", Flow, "With the congestion rent.")
results.public_table(
    "transfers", Transfer, "Demand response, by origin and destination.", "demand_response"
)
results.private_table("fills", ZonalFill, Role.ZONE)
results.private_table("blocks", BlockResult, Role.ZONE)
results.private_table("awards", ResponseAward, Role.AGGREGATOR, scope=Scope.FORWARD_BIDS)
