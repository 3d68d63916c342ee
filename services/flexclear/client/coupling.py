"""The coupling service. Results are waited for."""

from flexclear.client.auctions import AuctionsClient
from flexclear.client.desks import Desk
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport
from flexclear.contracts.coupling.api import Auction, NewAuction, ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import Result
from flexclear.contracts.coupling.market import ResponseOffer, ZonalOrder, ZoneForecast
from flexclear.core.orderbook.results import BlockResult

_AUCTIONS = "/v1/coupling/auctions"


class CouplingClient(AuctionsClient[NewAuction, Auction]):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport, "/v1/coupling", Auction)
        self.forecasts = Desk(transport, _AUCTIONS, "forecasts", ZoneForecast)
        self.orders = Desk(transport, _AUCTIONS, "orders", ZonalOrder)
        self.offers = Desk(transport, _AUCTIONS, "offers", ResponseOffer)

    def result(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> Result:
        return self._http.awaited(Result, f"{_AUCTIONS}/{auction_id}/result", timeout)

    def fills(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[ZonalFill]:
        return self._http.listed(ZonalFill, f"{_AUCTIONS}/{auction_id}/fills", timeout)

    def blocks(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[BlockResult]:
        return self._http.listed(BlockResult, f"{_AUCTIONS}/{auction_id}/blocks", timeout)

    def awards(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[ResponseAward]:
        return self._http.listed(ResponseAward, f"{_AUCTIONS}/{auction_id}/awards", timeout)
