"""Help with bidding."""

from fastapi import Response

from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.routers import guarded_router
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


router.get_list("/demand-curves", "list_demand_curves", Buyer, DemandCurvesRun, advice.RUNS.page)
router.get_run(
    "/demand-curves/{run_id}", "get_demand_curves", Buyer, DemandCurvesRun, advice.RUNS.get
)
router.get_result(
    "/demand-curves/{run_id}/result",
    "get_demand_curves_result",
    Buyer,
    DemandCurves,
    advice.get_demand_curves,
)
router.get_result_table(
    "/demand-curves/{run_id}/orders",
    "list_demand_orders",
    Buyer,
    Segment,
    advice.list_demand_orders,
    "As CSV, this can be posted to the auction as it is.",
)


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
