"""Need scans, as a part of the flex client."""

from flexclear.client.transport import DEFAULT_TIMEOUT, ServiceClient, in_path
from flexclear.contracts.flex.need_scans import NeedScan, NeedScanResult, NewNeedScan, StatePower

_GRIDS, _SCANS = "/v1/flex/grids", "/v1/flex/need-scans"


class NeedScansClient(ServiceClient):
    def start_need_scan(self, grid_id: str, content: bytes, request: NewNeedScan) -> NeedScan:
        """`content` is the year's table, or a zip archive of tables."""
        path = f"{_GRIDS}/{grid_id}/need-scans"
        return self._http.table(NeedScan, "POST", path, content, request)

    def need_scans(self, grid_id: str, last: int | None = None) -> list[NeedScan]:
        return self._http.listed(NeedScan, f"{_GRIDS}/{grid_id}/need-scans", last=last)

    def need_scan(self, scan_id: str) -> NeedScan:
        return self._http.call(NeedScan, "GET", f"{_SCANS}/{scan_id}")

    def need_scan_result(self, scan_id: str, timeout: float = DEFAULT_TIMEOUT) -> NeedScanResult:
        return self._http.awaited(NeedScanResult, f"{_SCANS}/{scan_id}/result", timeout)

    def worst_states(
        self, scan_id: str, window_id: str, timeout: float = DEFAULT_TIMEOUT
    ) -> list[StatePower]:
        path = f"{_SCANS}/{scan_id}/windows/{in_path(window_id)}/worst-states"
        return self._http.listed(StatePower, path, timeout)

    def need_scan_report(self, scan_id: str) -> str:
        """Return a finished scan's report as HTML. The dashboard renders it."""
        return self._http.send("GET", f"/dashboard/flex/need-scans/{scan_id}/report").text
