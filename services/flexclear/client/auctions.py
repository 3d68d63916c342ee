"""What the clients of all auctions share."""

from pathlib import Path
from typing import Generic, TypeVar

from pydantic import BaseModel

from flexclear.client.transport import Transport
from flexclear.contracts.registry import Job

NewT = TypeVar("NewT", bound=BaseModel)
AuctionT = TypeVar("AuctionT", bound=BaseModel)


class AuctionsClient(Generic[NewT, AuctionT]):
    def __init__(self, transport: Transport, base: str, model: type[AuctionT]) -> None:
        self._http, self._auctions, self._model = transport, f"{base}/auctions", model

    def open_auction(self, request: NewT) -> AuctionT:
        return self._http.call(self._model, "POST", self._auctions, request)

    def auctions(self, only_open: bool = False, last: int | None = None) -> list[AuctionT]:
        status = "open" if only_open else None
        return self._http.listed(self._model, self._auctions, last=last, status=status)

    def auction(self, auction_id: str) -> AuctionT:
        return self._http.call(self._model, "GET", f"{self._auctions}/{auction_id}")

    def clear_auction(self, auction_id: str) -> Job:
        return self._http.call(Job, "POST", f"{self._auctions}/{auction_id}/clear")

    def cancel_auction(self, auction_id: str) -> AuctionT:
        return self._http.call(self._model, "POST", f"{self._auctions}/{auction_id}/cancel")

    def export_case(self, auction_id: str, folder: Path) -> None:
        """Write the auction's sealed input, and its result if there is one, as a case folder."""
        self._http.unzip(f"{self._auctions}/{auction_id}/case", folder)
