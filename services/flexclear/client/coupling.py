"""The coupling service. A table is a file's bytes or a list of rows; results are waited for."""

from flexclear.client.auctions import AuctionsClient
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport
from flexclear.contracts.common import Receipt
from flexclear.contracts.coupling.api import Auction, NewAuction, ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import Result
from flexclear.contracts.coupling.market import ProfileRow, ResponseOffer, ZonalOrder
from flexclear.core.orderbook.results import BlockResult
from flexclear.core.tables import TableFormat

_AUCTIONS = "/v1/coupling/auctions"


class CouplingClient(AuctionsClient[NewAuction, Auction]):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport, "/v1/coupling", Auction)

    def post_profiles(
        self, auction_id: str, table: bytes | list[ProfileRow], form: TableFormat | None = None
    ) -> Receipt:
        return self._post("POST", f"{auction_id}/profiles", table, form)

    def replace_profiles(
        self, auction_id: str, table: bytes | list[ProfileRow], form: TableFormat | None = None
    ) -> Receipt:
        return self._post("PUT", f"{auction_id}/profiles", table, form)

    def withdraw_profile(self, auction_id: str, zone: str) -> None:
        self._withdraw(f"{auction_id}/profiles", zone)

    def withdraw_profiles(self, auction_id: str) -> None:
        self._withdraw(f"{auction_id}/profiles")

    def profiles(self, auction_id: str) -> list[ProfileRow]:
        return self._http.listed(ProfileRow, f"{_AUCTIONS}/{auction_id}/profiles")

    def post_orders(
        self, auction_id: str, table: bytes | list[ZonalOrder], form: TableFormat | None = None
    ) -> Receipt:
        return self._post("POST", f"{auction_id}/orders", table, form)

    def replace_orders(
        self, auction_id: str, table: bytes | list[ZonalOrder], form: TableFormat | None = None
    ) -> Receipt:
        return self._post("PUT", f"{auction_id}/orders", table, form)

    def withdraw_order(self, auction_id: str, order_id: str) -> None:
        self._withdraw(f"{auction_id}/orders", order_id)

    def withdraw_orders(self, auction_id: str) -> None:
        self._withdraw(f"{auction_id}/orders")

    def orders(self, auction_id: str) -> list[ZonalOrder]:
        return self._http.listed(ZonalOrder, f"{_AUCTIONS}/{auction_id}/orders")

    def post_offers(
        self,
        auction_id: str,
        table: bytes | list[ResponseOffer],
        form: TableFormat | None = None,
        idempotency_key: str | None = None,
    ) -> Receipt:
        return self._post("POST", f"{auction_id}/offers", table, form, idempotency_key)

    def replace_offers(
        self, auction_id: str, table: bytes | list[ResponseOffer], form: TableFormat | None = None
    ) -> Receipt:
        return self._post("PUT", f"{auction_id}/offers", table, form)

    def withdraw_offer(self, auction_id: str, offer_id: str) -> None:
        self._withdraw(f"{auction_id}/offers", offer_id)

    def withdraw_offers(self, auction_id: str) -> None:
        self._withdraw(f"{auction_id}/offers")

    def offers(self, auction_id: str) -> list[ResponseOffer]:
        return self._http.listed(ResponseOffer, f"{_AUCTIONS}/{auction_id}/offers")

    def result(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> Result:
        return self._http.awaited(Result, f"{_AUCTIONS}/{auction_id}/result", timeout)

    def fills(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[ZonalFill]:
        return self._http.listed(ZonalFill, f"{_AUCTIONS}/{auction_id}/fills", timeout)

    def blocks(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[BlockResult]:
        return self._http.listed(BlockResult, f"{_AUCTIONS}/{auction_id}/blocks", timeout)

    def awards(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[ResponseAward]:
        return self._http.listed(ResponseAward, f"{_AUCTIONS}/{auction_id}/awards", timeout)
