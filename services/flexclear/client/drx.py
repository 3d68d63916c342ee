"""The exchange. A table is a file's bytes or a list of rows; results are waited for."""

from pathlib import Path

from flexclear.client.metering import MeteringClient
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport, as_table, in_path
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
    OrderReceipt,
    OwnFill,
    Resource,
)
from flexclear.contracts.drx.clearing import BlockResult, Result
from flexclear.contracts.registry import Job
from flexclear.core.orderbook.orders import Order
from flexclear.core.tables import TableFormat

_BASE = "/v1/drx"
_AUCTIONS = f"{_BASE}/auctions"

OrderTable = bytes | list[Order] | list[Segment]


class DrxClient(MeteringClient):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport, _BASE)

    def open_auction(self, request: NewAuction) -> Auction:
        return self._http.call(Auction, "POST", _AUCTIONS, request)

    def auctions(self, only_open: bool = False) -> list[Auction]:
        return self._http.listed(Auction, _AUCTIONS, status="open" if only_open else None)

    def auction(self, auction_id: str) -> Auction:
        return self._http.call(Auction, "GET", f"{_AUCTIONS}/{auction_id}")

    def clear_auction(self, auction_id: str) -> Job:
        return self._http.call(Job, "POST", f"{_AUCTIONS}/{auction_id}/clear")

    def cancel_auction(self, auction_id: str) -> Auction:
        return self._http.call(Auction, "POST", f"{_AUCTIONS}/{auction_id}/cancel")

    def register_resource(self, operator_id: str, name: str) -> Resource:
        new = NewResource(operator_id=operator_id, name=name)
        return self._http.call(Resource, "POST", f"{_BASE}/resources", new)

    def resources(self) -> list[Resource]:
        return self._http.listed(Resource, f"{_BASE}/resources")

    def post_orders(
        self, auction_id: str, table: OrderTable, form: TableFormat | None = None
    ) -> OrderReceipt:
        path, query = f"{_AUCTIONS}/{auction_id}/orders", dict(form or ())
        return self._http.call(OrderReceipt, "POST", path, as_table(table), **query)

    def replace_orders(
        self, auction_id: str, table: OrderTable, form: TableFormat | None = None
    ) -> OrderReceipt:
        path, query = f"{_AUCTIONS}/{auction_id}/orders", dict(form or ())
        return self._http.call(OrderReceipt, "PUT", path, as_table(table), **query)

    def withdraw_order(self, auction_id: str, order_id: str) -> None:
        self._http.send("DELETE", f"{_AUCTIONS}/{auction_id}/orders/{in_path(order_id)}")

    def withdraw_orders(self, auction_id: str) -> None:
        self._http.send("DELETE", f"{_AUCTIONS}/{auction_id}/orders")

    def orders(self, auction_id: str) -> list[Order]:
        return self._http.listed(Order, f"{_AUCTIONS}/{auction_id}/orders")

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

    def export_case(self, auction_id: str, folder: Path) -> None:
        """Write the auction's sealed input, and its result if there is one, as a case folder."""
        self._http.unzip(f"{_AUCTIONS}/{auction_id}/case", folder)

    def start_demand_curves(self, request: NewDemandCurves) -> DemandCurvesRun:
        return self._http.call(DemandCurvesRun, "POST", f"{_BASE}/demand-curves", request)

    def demand_curves(self, run_id: str, timeout: float = DEFAULT_TIMEOUT) -> DemandCurves:
        return self._http.awaited(DemandCurves, f"{_BASE}/demand-curves/{run_id}/result", timeout)

    def best_response(self, request: BestResponseRequest) -> BestResponse:
        return self._http.call(BestResponse, "POST", f"{_BASE}/best-responses", request)

    def simulate(self, request: SimulationRequest) -> Simulation:
        return self._http.call(Simulation, "POST", f"{_BASE}/simulations", request)
