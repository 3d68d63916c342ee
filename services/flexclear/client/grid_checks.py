"""Grid checks, as a part of the flex client."""

from typing import Literal

from flexclear.client.transport import DEFAULT_TIMEOUT, ServiceClient
from flexclear.contracts.flex.grid_check import (
    GridCheck,
    GridCheckResult,
    NewGridCheck,
    ResourceFinding,
    SuggestedDecision,
)

_GRIDS, _CHECKS = "/v1/flex/grids", "/v1/flex/grid-checks"


class GridChecksClient(ServiceClient):
    def start_grid_check(self, grid_id: str, request: NewGridCheck | None = None) -> GridCheck:
        """By default it checks the pending resources on the latest schedules."""
        path = f"{_GRIDS}/{grid_id}/grid-checks"
        return self._http.call(GridCheck, "POST", path, request or NewGridCheck())

    def grid_checks(self, grid_id: str, last: int | None = None) -> list[GridCheck]:
        return self._http.listed(GridCheck, f"{_GRIDS}/{grid_id}/grid-checks", last=last)

    def grid_check(self, check_id: str) -> GridCheck:
        return self._http.call(GridCheck, "GET", f"{_CHECKS}/{check_id}")

    def grid_check_result(self, check_id: str, timeout: float = DEFAULT_TIMEOUT) -> GridCheckResult:
        return self._http.awaited(GridCheckResult, f"{_CHECKS}/{check_id}/result", timeout)

    def grid_check_findings(
        self, check_id: str, timeout: float = DEFAULT_TIMEOUT
    ) -> list[ResourceFinding]:
        return self._http.listed(ResourceFinding, f"{_CHECKS}/{check_id}/findings", timeout)

    def suggested_decisions(
        self,
        check_id: str,
        basis: Literal["together", "alone"] = "together",
        timeout: float = DEFAULT_TIMEOUT,
    ) -> list[SuggestedDecision]:
        """`decide_resources` takes these rows as they are."""
        path = f"{_CHECKS}/{check_id}/decisions"
        return self._http.listed(SuggestedDecision, path, timeout, basis=basis)
