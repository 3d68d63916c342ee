"""The exchange. A table is a file's bytes or a list of rows; results are waited for."""

from flexclear.client.auctions import AuctionsClient
from flexclear.client.metering import MeteringClient
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport
from flexclear.contracts.common import Receipt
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
from flexclear.contracts.drx.api import (
    Auction,
    CurvePoint,
    NewAuction,
    NewResource,
    OwnFill,
    Resource,
)
from flexclear.contracts.drx.clearing import Result
from flexclear.contracts.forwarding import Leg, OnwardForwarding
from flexclear.core.orderbook.orders import Order
from flexclear.core.orderbook.results import BlockResult
from flexclear.core.tables import TableFormat

_BASE = "/v1/drx"
_AUCTIONS = f"{_BASE}/auctions"

OrderTable = bytes | list[Order] | list[Segment]


class DrxClient(AuctionsClient[NewAuction, Auction], MeteringClient):
    def __init__(self, transport: Transport) -> None:
        AuctionsClient.__init__(self, transport, _BASE, Auction)
        MeteringClient.__init__(self, transport, _BASE)

    def register_resource(self, operator_id: str, name: str) -> Resource:
        new = NewResource(operator_id=operator_id, name=name)
        return self._http.call(Resource, "POST", f"{_BASE}/resources", new)

    def resource(self, resource_id: str) -> Resource:
        return self._http.call(Resource, "GET", f"{_BASE}/resources/{resource_id}")

    def resources(self) -> list[Resource]:
        return self._http.listed(Resource, f"{_BASE}/resources")

    def post_orders(
        self,
        auction_id: str,
        table: OrderTable,
        form: TableFormat | None = None,
        idempotency_key: str | None = None,
    ) -> Receipt:
        return self._post("POST", f"{auction_id}/orders", table, form, idempotency_key)

    def replace_orders(
        self, auction_id: str, table: OrderTable, form: TableFormat | None = None
    ) -> Receipt:
        return self._post("PUT", f"{auction_id}/orders", table, form)

    def withdraw_order(self, auction_id: str, order_id: str) -> None:
        self._withdraw(f"{auction_id}/orders", order_id)

    def withdraw_orders(self, auction_id: str) -> None:
        self._withdraw(f"{auction_id}/orders")

    def orders(self, auction_id: str) -> list[Order]:
        return self._http.listed(Order, f"{_AUCTIONS}/{auction_id}/orders")

    def put_forwarding(self, auction_id: str, request: OnwardForwarding) -> OnwardForwarding:
        return self._http.call(
            OnwardForwarding, "PUT", f"{_AUCTIONS}/{auction_id}/forwarding", request
        )

    def forwarding(self, auction_id: str) -> OnwardForwarding:
        return self._http.call(OnwardForwarding, "GET", f"{_AUCTIONS}/{auction_id}/forwarding")

    def withdraw_forwarding(self, auction_id: str) -> None:
        self._http.send("DELETE", f"{_AUCTIONS}/{auction_id}/forwarding")

    def legs(self, auction_id: str) -> list[Leg]:
        """The path of each bid that was left over, as it stands."""
        return self._http.listed(Leg, f"{_AUCTIONS}/{auction_id}/legs")

    def result(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> Result:
        return self._http.awaited(Result, f"{_AUCTIONS}/{auction_id}/result", timeout)

    def curves(
        self, auction_id: str, period: int | None = None, timeout: float = DEFAULT_TIMEOUT
    ) -> list[CurvePoint]:
        return self._http.listed(
            CurvePoint, f"{_AUCTIONS}/{auction_id}/curves", timeout, period=period
        )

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
