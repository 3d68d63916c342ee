"""The ISO service. A table is a file's bytes or a list of rows; results are waited for."""

from pathlib import Path
from typing import Any

from flexclear.client.auctions import AuctionsClient
from flexclear.client.desks import Desk
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport, as_table
from flexclear.contracts.iso.api import (
    Activation,
    Auction,
    Award,
    NewAuction,
    NewTariffStudy,
    NodalPrice,
    RedispatchRun,
    StagePayment,
    TariffStudyRun,
    Upload,
    UploadKind,
)
from flexclear.contracts.iso.clearing import FullResult, Redispatch, Result
from flexclear.contracts.iso.offers import ContractRow, UnitRow
from flexclear.contracts.iso.system import ActualRow, Line, LoadRow, RenewableRow
from flexclear.contracts.iso.tariff_results import Comparison
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

_BASE = "/v1/iso"
_AUCTIONS = f"{_BASE}/auctions"
_STUDIES = f"{_BASE}/tariff-studies"


class IsoClient(AuctionsClient[NewAuction, Auction]):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport, _BASE, Auction)
        self.units = Desk(transport, _AUCTIONS, "units", UnitRow)
        self.contracts = Desk(transport, _AUCTIONS, "contracts", ContractRow)

    def upload_grid(
        self, name: str, file: bytes | list[Line], form: TableFormat | None = None
    ) -> Upload:
        return self._upload("grids", file, form, name=name)

    def upload_load(
        self,
        grid_id: str | None,
        horizon: Horizon,
        table: bytes | list[LoadRow],
        form: TableFormat | None = None,
    ) -> Upload:
        return self._upload("loads", table, form, grid_id=grid_id, **dict(horizon))

    def upload_renewables(
        self,
        grid_id: str | None,
        horizon: Horizon,
        table: bytes | list[RenewableRow],
        form: TableFormat | None = None,
    ) -> Upload:
        return self._upload("renewables", table, form, grid_id=grid_id, **dict(horizon))

    def upload_fleet(
        self,
        grid_id: str | None,
        horizon: Horizon,
        table: bytes | list[UnitRow],
        form: TableFormat | None = None,
    ) -> Upload:
        return self._upload("fleets", table, form, grid_id=grid_id, **dict(horizon))

    def upload(self, upload_id: str) -> Upload:
        return self._http.call(Upload, "GET", f"{_BASE}/uploads/{upload_id}")

    def uploads(self, kind: UploadKind | None = None, last: int | None = None) -> list[Upload]:
        return self._http.listed(Upload, f"{_BASE}/uploads", last=last, kind=kind)

    def result(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> Result:
        return self._http.awaited(Result, f"{_AUCTIONS}/{auction_id}/result", timeout)

    def schedule(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> FullResult:
        return self._http.awaited(FullResult, f"{_AUCTIONS}/{auction_id}/schedule", timeout)

    def prices(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[NodalPrice]:
        return self._http.listed(NodalPrice, f"{_AUCTIONS}/{auction_id}/prices", timeout)

    def awards(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[Award]:
        return self._http.listed(Award, f"{_AUCTIONS}/{auction_id}/awards", timeout)

    def activations(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[Activation]:
        return self._http.listed(Activation, f"{_AUCTIONS}/{auction_id}/activations", timeout)

    def payments(self, auction_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[StagePayment]:
        return self._http.listed(StagePayment, f"{_AUCTIONS}/{auction_id}/payments", timeout)

    def post_actuals(
        self, auction_id: str, table: bytes | list[ActualRow], form: TableFormat | None = None
    ) -> RedispatchRun:
        path, query = f"{_AUCTIONS}/{auction_id}/actuals", dict(form or ())
        return self._http.call(RedispatchRun, "POST", path, as_table(table), **query)

    def redispatches(self, auction_id: str) -> list[RedispatchRun]:
        return self._http.listed(RedispatchRun, f"{_AUCTIONS}/{auction_id}/redispatches")

    def redispatch_run(self, redispatch_id: str) -> RedispatchRun:
        return self._http.call(RedispatchRun, "GET", f"{_BASE}/redispatches/{redispatch_id}")

    def redispatch(self, redispatch_id: str, timeout: float = DEFAULT_TIMEOUT) -> Redispatch:
        path = f"{_BASE}/redispatches/{redispatch_id}/result"
        return self._http.awaited(Redispatch, path, timeout)

    def start_tariff_study(self, request: NewTariffStudy) -> TariffStudyRun:
        return self._http.call(TariffStudyRun, "POST", _STUDIES, request)

    def tariff_studies(self, last: int | None = None) -> list[TariffStudyRun]:
        return self._http.listed(TariffStudyRun, _STUDIES, last=last)

    def tariff_study_run(self, study_id: str) -> TariffStudyRun:
        return self._http.call(TariffStudyRun, "GET", f"{_STUDIES}/{study_id}")

    def tariff_study(self, study_id: str, timeout: float = DEFAULT_TIMEOUT) -> Comparison:
        return self._http.awaited(Comparison, f"{_STUDIES}/{study_id}/result", timeout)

    def export_tariff_study(self, study_id: str, folder: Path) -> None:
        self._http.unzip(f"{_STUDIES}/{study_id}/case", folder)

    def _upload(
        self, noun: str, table: bytes | list[Any], form: TableFormat | None, **query: Any
    ) -> Upload:
        query |= dict(form or ())
        return self._http.call(Upload, "POST", f"{_BASE}/{noun}", as_table(table), **query)
