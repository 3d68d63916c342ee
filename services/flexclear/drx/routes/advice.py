"""Help with bidding."""

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.drx.advice import (
    BestResponse,
    BestResponseRequest,
    DemandCurves,
    DemandCurvesRun,
    NewDemandCurves,
    Segment,
    Simulation,
    SimulationRequest,
)
from flexclear.drx import advice
from flexclear.drx.engine.advice.simulation import simulate
from flexclear.drx.routes import Buyer, Onlooker, Seller

router = guarded_router("advice")


@router.post("/demand-curves", status_code=202, response_model=DemandCurvesRun)
def start_demand_curves(buyer: Buyer, command: Command, new: NewDemandCurves) -> Response:
    """Forecasts the auction's day from two series in the scenario service."""
    return command.run(lambda session: advice.start_demand_curves(session, buyer, new), job_of)


@router.get("/demand-curves", response_model=Page[DemandCurvesRun], responses=CSV)
async def list_demand_curves(buyer: Buyer, read: Listing) -> Response:
    return await read.get(lambda session: advice.list_demand_curves(session, buyer, read.window))


@router.get("/demand-curves/{run_id}", response_model=DemandCurvesRun)
async def get_demand_curves(buyer: Buyer, read: Read, run_id: Id, wait: Wait = 0) -> Response:
    return await read.run(lambda session: advice.get_run(session, buyer, run_id), wait)


@router.get("/demand-curves/{run_id}/result", response_model=DemandCurves, responses=PENDING)
async def get_demand_curves_result(
    buyer: Buyer, read: Read, run_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(lambda session: advice.get_demand_curves(session, buyer, run_id), wait)


@router.get("/demand-curves/{run_id}/orders", response_model=Page[Segment], responses=CSV | PENDING)
async def list_demand_orders(buyer: Buyer, read: Listing, run_id: Id, wait: Wait = 0) -> Response:
    """As CSV, this can be posted to the auction as it is."""
    return await read.get(lambda s: advice.list_demand_orders(s, buyer, run_id, read.window), wait)


@router.post("/best-responses", response_model=BestResponse)
def find_best_response(seller: Seller, command: Command, request: BestResponseRequest) -> Response:
    """From the seller's cost, the published curves and its own earlier orders."""
    with command.platform.database.reading() as session:
        answer = advice.best_response(session, seller, request)
    return command.run(lambda _: answer)


@router.post("/simulations", response_model=Simulation)
def simulate_sellers(_: Onlooker, command: Command, request: SimulationRequest) -> Response:
    """Sellers answer each other's last offers until none moves."""
    answer = simulate(request)
    return command.run(lambda _: answer)
