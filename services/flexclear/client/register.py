"""The register of resources and the dispatch list, as a part of the registry's client."""

from collections.abc import Iterable
from datetime import date

from flexclear.client.desks import Table
from flexclear.client.transport import ServiceClient
from flexclear.contracts.dispatches import AcknowledgementReceipt, Dispatch
from flexclear.contracts.resources import (
    Entry,
    Portfolio,
    Position,
    Qualification,
    QualificationStatus,
    RegisterReceipt,
    Shortfall,
    Unavailability,
    UnavailabilityReceipt,
    UnavailabilityUpload,
)
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

_BASE = "/v1/registry"


class RegisterClient(ServiceClient):
    def register_resources(self, table: Table, form: TableFormat | None = None) -> RegisterReceipt:
        """Resources on a DSO's grid go to `flex.register_resources` instead."""
        return self._http.table(RegisterReceipt, "POST", f"{_BASE}/resources", table, form)

    def edit_resources(self, table: Table, form: TableFormat | None = None) -> RegisterReceipt:
        return self._http.table(RegisterReceipt, "PATCH", f"{_BASE}/resources", table, form)

    def retire_resources(self, table: Table, form: TableFormat | None = None) -> RegisterReceipt:
        return self._http.table(RegisterReceipt, "POST", f"{_BASE}/retirements", table, form)

    def resources(
        self,
        grid_id: str | None = None,
        status: QualificationStatus | None = None,
        portfolio: str | None = None,
    ) -> list[Entry]:
        path = f"{_BASE}/resources"
        return self._http.listed(Entry, path, grid_id=grid_id, status=status, portfolio=portfolio)

    def resource(self, resource_id: str) -> Entry:
        return self._http.call(Entry, "GET", f"{_BASE}/resources/{resource_id}")

    def portfolios(self) -> list[Portfolio]:
        return self._http.listed(Portfolio, f"{_BASE}/portfolios")

    def positions(self, horizon: Horizon, resource: str | None = None) -> list[Position]:
        return self._http.listed(Position, f"{_BASE}/positions", **dict(horizon), resource=resource)

    def apply_to_operator(
        self, operator_id: str, table: Table, form: TableFormat | None = None
    ) -> RegisterReceipt:
        path = f"{_BASE}/operators/{operator_id}/applications"
        return self._http.table(RegisterReceipt, "POST", path, table, form)

    def decide_qualifications(
        self, table: Table, form: TableFormat | None = None
    ) -> RegisterReceipt:
        return self._http.table(RegisterReceipt, "POST", f"{_BASE}/decisions", table, form)

    def qualifications(self, status: QualificationStatus | None = None) -> list[Qualification]:
        return self._http.listed(Qualification, f"{_BASE}/qualifications", status=status)

    def declare_unavailability(
        self, table: Table, request: UnavailabilityUpload | None = None
    ) -> UnavailabilityReceipt:
        path = f"{_BASE}/unavailabilities"
        return self._http.table(UnavailabilityReceipt, "POST", path, table, request)

    def unavailabilities(self) -> list[Unavailability]:
        return self._http.listed(Unavailability, f"{_BASE}/unavailabilities")

    def withdraw_unavailability(self, unavailability_id: str) -> None:
        self._http.send("DELETE", f"{_BASE}/unavailabilities/{unavailability_id}")

    def shortfalls(self, subject_id: str | None = None) -> list[Shortfall]:
        return self._http.listed(Shortfall, f"{_BASE}/shortfalls", subject_id=subject_id)

    def dispatches(
        self,
        first_day: date | None = None,
        last_day: date | None = None,
        subject_id: str | None = None,
        unacknowledged: bool = False,
    ) -> list[Dispatch]:
        query = {"subject_id": subject_id, "unacknowledged": unacknowledged or None}
        return self._http.listed(
            Dispatch,
            f"{_BASE}/dispatches",
            None,
            None,
            first_day=first_day,
            last_day=last_day,
            **query,
        )

    def acknowledge_dispatch(self, dispatch_id: str) -> Dispatch:
        return self._http.call(Dispatch, "POST", f"{_BASE}/dispatches/{dispatch_id}/acknowledge")

    def acknowledge_dispatches(self, ids: Iterable[str]) -> AcknowledgementReceipt:
        rows = [{"id": dispatch_id} for dispatch_id in ids]
        return self._http.table(AcknowledgementReceipt, "POST", f"{_BASE}/acknowledgements", rows)
