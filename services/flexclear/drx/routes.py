"""The exchange's HTTP routes, and who may call them."""

from typing import Annotated

from fastapi import Depends, Response

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Aggregator, Allow, Operator
from flexclear.chassis.web.bids import bid_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.markets import ONE, ResultRouter, auction_router
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.drx.advice import (
    BestResponse,
    BestResponseRequest,
    DemandCurvesRun,
    Simulation,
    SimulationRequest,
)
from flexclear.contracts.drx.api import Auction, OwnFill, Resource
from flexclear.contracts.drx.clearing import PeriodResult
from flexclear.contracts.registry import Role, Scope
from flexclear.core.orderbook.results import BlockResult
from flexclear.drx import advice, auctions, resources, results
from flexclear.drx.auctions import AUCTIONS, ORDERS
from flexclear.drx.engine.advice.simulation import simulate
from flexclear.drx.resources import RESOURCES

Buyer = Annotated[Caller, Depends(Allow(Role.BUYER, Role.DSO))]
Metered = Annotated[Caller, Depends(Allow(Role.AGGREGATOR, Role.OPERATOR))]
Onlooker = Annotated[Caller, Depends(Allow(Role.OPERATOR, Role.VIEWER, *AUCTIONS.bidders))]

market = auction_router(AUCTIONS, Auction, auctions.view)
market.changes("POST", "/auctions", Operator, auctions.open_auction, 201)
market.changes("POST", "/resources", Aggregator, resources.register_resource, 201)
_WHOSE = "An aggregator's own, or those registered with an operator."
market.reads("/resources", Metered, RESOURCES.page, "list_resources", Resource, _WHOSE)
market.reads("/resources/{resource_id}", Metered, RESOURCES.get, "get_resource", Resource)

_EXAMPLE = {"id": "evening", "side": "buy", "period": 19, "quantity_mw": 40, "price_per_mwh": 120}
orders = bid_router(
    ORDERS, AUCTIONS.bidders, _EXAMPLE | {"end_price_per_mwh": 40}, scope=Scope.FORWARD_BIDS
)

published = ResultRouter(results.ARCHIVE)
published.public_table("periods", PeriodResult, "Price, volume and surplus.")
published.private_table("fills", OwnFill, *AUCTIONS.bidders, scope=Scope.FORWARD_BIDS)
published.private_table("blocks", BlockResult, *AUCTIONS.bidders, scope=Scope.FORWARD_BIDS)
published.awaits(f"{ONE}/curves", Onlooker, results.list_curve_points)

advising, _RUN = guarded_router("advice"), "/demand-curves/{run_id}"
advising.changes("POST", "/demand-curves", Buyer, advice.start_demand_curves, 202)
advising.reads("/demand-curves", Buyer, advice.RUNS.page, "list_demand_curves", DemandCurvesRun)
advising.reads(_RUN, Buyer, advice.RUNS.get, "get_demand_curves", DemandCurvesRun, until=has_ended)
advising.awaits(f"{_RUN}/result", Buyer, advice.get_demand_curves_result)
advising.awaits(f"{_RUN}/orders", Buyer, advice.list_demand_orders)


@advising.post("/best-responses", response_model=BestResponse)
def find_best_response(
    seller: Aggregator, command: Command, request: BestResponseRequest
) -> Response:
    """From the seller's cost, the published curves and its own earlier orders."""
    with command.platform.database.reading() as session:
        answer = advice.best_response(session, seller, request)
    return command.run(lambda _: answer)


@advising.post("/simulations", response_model=Simulation)
def simulate_sellers(_: Onlooker, command: Command, request: SimulationRequest) -> Response:
    """Sellers answer each other's last offers until none moves."""
    answer = simulate(request)
    return command.run(lambda _: answer)
