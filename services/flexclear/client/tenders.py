"""Tenders and contracts, as a part of the flex client."""

from datetime import date
from pathlib import Path

from flexclear.client.desks import Desk
from flexclear.client.transport import DEFAULT_TIMEOUT, ServiceClient, in_path
from flexclear.contracts.common import Proof
from flexclear.contracts.flex.tender_clearing import TenderResult, TenderWindow
from flexclear.contracts.flex.tenders import (
    Contract,
    ContractEnd,
    NewTender,
    NewTenderBid,
    Tender,
    TenderOutcome,
    TenderResource,
)
from flexclear.contracts.registry import Job

_TENDERS, _CONTRACTS = "/v1/flex/tenders", "/v1/flex/contracts"


class TendersClient(ServiceClient):
    @property
    def tender_bids(self) -> Desk[NewTenderBid]:
        return Desk(self._http, _TENDERS, "bids", NewTenderBid)

    def tender_windows(
        self, scan_id: str, constraint_id: str, after_day: date, timeout: float = DEFAULT_TIMEOUT
    ) -> list[TenderWindow]:
        """Return the windows that a tender for a scan's constraint would get after that day."""
        path = f"/v1/flex/need-scans/{scan_id}/constraints/{in_path(constraint_id)}/tender-windows"
        return self._http.listed(TenderWindow, path, timeout, after_day=after_day)

    def open_tender(self, new: NewTender) -> Tender:
        return self._http.call(Tender, "POST", _TENDERS, new)

    def tenders(self, only_open: bool = False, last: int | None = None) -> list[Tender]:
        return self._http.listed(Tender, _TENDERS, last=last, status="open" if only_open else None)

    def tender(self, tender_id: str) -> Tender:
        return self._http.call(Tender, "GET", f"{_TENDERS}/{tender_id}")

    def tender_resources(self, tender_id: str) -> list[TenderResource]:
        return self._http.listed(TenderResource, f"{_TENDERS}/{tender_id}/resources")

    def clear_tender(self, tender_id: str) -> Job:
        return self._http.call(Job, "POST", f"{_TENDERS}/{tender_id}/clear")

    def cancel_tender(self, tender_id: str) -> Tender:
        return self._http.call(Tender, "POST", f"{_TENDERS}/{tender_id}/cancel")

    def tender_result(self, tender_id: str, timeout: float = DEFAULT_TIMEOUT) -> TenderResult:
        return self._http.awaited(TenderResult, f"{_TENDERS}/{tender_id}/result", timeout)

    def tender_proof(self, tender_id: str, timeout: float = DEFAULT_TIMEOUT) -> Proof:
        return self._http.awaited(Proof, f"{_TENDERS}/{tender_id}/proof", timeout)

    def tender_awards(
        self, tender_id: str, timeout: float = DEFAULT_TIMEOUT
    ) -> list[TenderOutcome]:
        return self._http.listed(TenderOutcome, f"{_TENDERS}/{tender_id}/awards", timeout)

    def export_tender_case(self, tender_id: str, folder: Path) -> None:
        """Write the tender's sealed input, and its result if there is one, as a case folder."""
        self._http.unzip(f"{_TENDERS}/{tender_id}/case", folder)

    def contracts(self, tender_id: str | None = None) -> list[Contract]:
        return self._http.listed(Contract, _CONTRACTS, tender_id=tender_id)

    def contract(self, contract_id: str) -> Contract:
        return self._http.call(Contract, "GET", f"{_CONTRACTS}/{contract_id}")

    def end_contract(self, contract_id: str, from_day: date) -> Contract:
        path = f"{_CONTRACTS}/{contract_id}/end"
        return self._http.call(Contract, "POST", path, ContractEnd(from_day=from_day))
