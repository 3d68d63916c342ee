"""The exchange. A table is a file's bytes or a list of rows; results are waited for."""

from flexclear.client.auctions import AuctionsClient
from flexclear.client.desks import Desk
from flexclear.client.forwarding import ForwardingClient
from flexclear.client.metering import MeteringClient
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport
from flexclear.contracts.drx.advice import (
    BestResponse,
    BestResponseRequest,
    DemandCurves,
    DemandCurvesRun,
    NewDemandCurves,
    Simulation,
    SimulationRequest,
)
from flexclear.contracts.drx.api import (
    Auction,
    CurvePoint,
    NewAuction,
    NewResource,
    OwnFill,
    Resource,
)
from flexclear.contracts.drx.clearing import Result
from flexclear.contracts.forwarding import OnwardForwarding
from flexclear.core.orderbook.orders import Order
from flexclear.core.orderbook.results import BlockResult

_BASE = "/v1/drx"
_AUCTIONS = f"{_BASE}/auctions"


class DrxClient(
    AuctionsClient[NewAuction, Auction], MeteringClient, ForwardingClient[OnwardForwarding]
):
    def __init__(self, transport: Transport) -> None:
        AuctionsClient.__init__(self, transport, _BASE, Auction)
        MeteringClient.__init__(self, transport, _BASE)
        ForwardingClient.__init__(self, transport, _AUCTIONS, OnwardForwarding)
        self.orders = Desk(transport, _AUCTIONS, "orders", Order)

    def register_resource(self, operator_id: str, name: str) -> Resource:
        new = NewResource(operator_id=operator_id, name=name)
        return self._http.call(Resource, "POST", f"{_BASE}/resources", new)

    def resource(self, resource_id: str) -> Resource:
        return self._http.call(Resource, "GET", f"{_BASE}/resources/{resource_id}")

    def resources(self) -> list[Resource]:
        return self._http.listed(Resource, f"{_BASE}/resources")

    def result(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> Result:
        return self._http.awaited(Result, f"{_AUCTIONS}/{auction_id}/result", timeout)

    def curves(
        self, auction_id: str, period: int | None = None, timeout: float = DEFAULT_TIMEOUT
    ) -> list[CurvePoint]:
        path = f"{_AUCTIONS}/{auction_id}/curves"
        return self._http.listed(CurvePoint, path, timeout, period=period)

    def fills(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[OwnFill]:
        return self._http.listed(OwnFill, f"{_AUCTIONS}/{auction_id}/fills", timeout)

    def blocks(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[BlockResult]:
        return self._http.listed(BlockResult, f"{_AUCTIONS}/{auction_id}/blocks", timeout)

    def start_demand_curves(self, request: NewDemandCurves) -> DemandCurvesRun:
        return self._http.call(DemandCurvesRun, "POST", f"{_BASE}/demand-curves", request)

    def demand_curves_runs(self, last: int | None = None) -> list[DemandCurvesRun]:
        return self._http.listed(DemandCurvesRun, f"{_BASE}/demand-curves", last=last)

    def demand_curves_run(self, run_id: str) -> DemandCurvesRun:
        return self._http.call(DemandCurvesRun, "GET", f"{_BASE}/demand-curves/{run_id}")

    def demand_curves(self, run_id: str, timeout: float = DEFAULT_TIMEOUT) -> DemandCurves:
        return self._http.awaited(DemandCurves, f"{_BASE}/demand-curves/{run_id}/result", timeout)

    def best_response(self, request: BestResponseRequest) -> BestResponse:
        return self._http.call(BestResponse, "POST", f"{_BASE}/best-responses", request)

    def simulate(self, request: SimulationRequest) -> Simulation:
        return self._http.call(Simulation, "POST", f"{_BASE}/simulations", request)
