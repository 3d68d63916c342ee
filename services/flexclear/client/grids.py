"""A grid's versions, tables, outages, imports and forecasts, as a part of the flex client."""

from datetime import date, datetime
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel

from flexclear.client.desks import Table
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport, as_table
from flexclear.contracts.flex.api import ScheduleInfo
from flexclear.contracts.flex.grids import (
    ContingencyRules,
    ForecastReceipt,
    GridImport,
    GridVersion,
    IdleAward,
    NewForecasts,
    NewImport,
    NewVersion,
    Outage,
    OutageReceipt,
    OutageUpload,
    ScenarioForecast,
    TableReceipt,
)
from flexclear.contracts.registry import UNFINISHED
from flexclear.core.grid.connections import AreaRow, ConnectionRow
from flexclear.core.grid.contingencies import ActionStep, ContingencyStep
from flexclear.core.grid.model import TapController
from flexclear.core.grid.ratings import Rating
from flexclear.core.tables import TableFormat

RowT = TypeVar("RowT", bound=BaseModel)

_GRIDS, _OUTAGES, _IMPORTS = "/v1/flex/grids", "/v1/flex/outages", "/v1/flex/grid-imports"


class GridTable(Generic[RowT]):
    """This is one kind of table beside a grid's file. The version defaults to the latest upload."""

    def __init__(self, transport: Transport, name: str, row: type[RowT]) -> None:
        self._http, self._name, self._row = transport, name, row

    def put(
        self,
        grid_id: str,
        table: Table,
        version: int | None = None,
        form: TableFormat | None = None,
    ) -> TableReceipt:
        query = dict(form or ()) | {"version": version}
        return self._http.call(TableReceipt, "PUT", self._path(grid_id), as_table(table), **query)

    def remove(self, grid_id: str, version: int | None = None) -> TableReceipt:
        return self._http.call(TableReceipt, "DELETE", self._path(grid_id), version=version)

    def list(self, grid_id: str, version: int | None = None) -> list[RowT]:
        return self._http.listed(self._row, self._path(grid_id), version=version)

    def _path(self, grid_id: str) -> str:
        return f"{_GRIDS}/{grid_id}/{self._name}"


class GridsClient:
    def __init__(self, transport: Transport) -> None:
        self._http = transport
        self.connections = GridTable(transport, "connections", ConnectionRow)
        self.areas = GridTable(transport, "areas", AreaRow)
        self.contingencies = GridTable(transport, "contingencies", ContingencyStep)
        self.contingency_rules = GridTable(transport, "contingency-rules", ContingencyRules)
        self.switching_actions = GridTable(transport, "switching-actions", ActionStep)
        self.tap_controllers = GridTable(transport, "tap-controllers", TapController)
        self.ratings = GridTable(transport, "ratings", Rating)

    def upload_version(self, grid_id: str, file: bytes, request: NewVersion | date) -> GridVersion:
        """A day alone is the version's first. The answer's `warnings` name what has no place."""
        new = request if isinstance(request, NewVersion) else NewVersion(valid_from=request)
        path = f"{_GRIDS}/{grid_id}/versions"
        return self._http.call(GridVersion, "POST", path, file, **dict(new))

    def versions(self, grid_id: str) -> list[GridVersion]:
        return self._http.listed(GridVersion, f"{_GRIDS}/{grid_id}/versions")

    def version(self, grid_id: str, version: int) -> GridVersion:
        return self._http.call(GridVersion, "GET", f"{_GRIDS}/{grid_id}/versions/{version}")

    def idle_awards(
        self, grid_id: str, version: int, timeout: float = DEFAULT_TIMEOUT
    ) -> list[IdleAward]:
        path = f"{_GRIDS}/{grid_id}/versions/{version}/idle-awards"
        return self._http.listed(IdleAward, path, timeout)

    def post_outages(
        self, grid_id: str, table: Table, request: OutageUpload | None = None
    ) -> list[Outage]:
        path, query = f"{_GRIDS}/{grid_id}/outages", dict(request or ())
        return self._http.call(OutageReceipt, "POST", path, as_table(table), **query).outages

    def outages(
        self,
        grid_id: str,
        start: datetime | None = None,
        end: datetime | None = None,
        status: Literal["planned"] | None = None,
    ) -> list[Outage]:
        first, last = (bound.isoformat() if bound else None for bound in (start, end))
        path = f"{_GRIDS}/{grid_id}/outages"
        return self._http.listed(Outage, path, start=first, end=last, status=status)

    def outage(self, outage_id: str) -> Outage:
        return self._http.call(Outage, "GET", f"{_OUTAGES}/{outage_id}")

    def cancel_outage(self, outage_id: str) -> Outage:
        return self._http.call(Outage, "POST", f"{_OUTAGES}/{outage_id}/cancel")

    def import_grid(self, archive: bytes, request: NewImport) -> GridImport:
        """Start the import of a CGMES archive, for which `ended_import` waits."""
        return self._http.call(GridImport, "POST", _IMPORTS, archive, **dict(request))

    def grid_imports(self, last: int | None = None) -> list[GridImport]:
        return self._http.listed(GridImport, _IMPORTS, last=last)

    def ended_import(self, import_id: str, timeout: float = DEFAULT_TIMEOUT) -> GridImport:
        path = f"{_IMPORTS}/{import_id}"
        return self._http.polled(
            GridImport, path, timeout, lambda run: run.status not in UNFINISHED
        )

    def post_forecasts(
        self, grid_id: str, table: Table, request: NewForecasts
    ) -> list[ScheduleInfo]:
        """Store a schedule for each day of a table with time stamps."""
        path, query = f"{_GRIDS}/{grid_id}/forecasts", dict(request)
        return self._http.call(ForecastReceipt, "POST", path, as_table(table), **query).schedules

    def take_scenario_forecast(self, grid_id: str, request: ScenarioForecast) -> ScheduleInfo:
        path = f"{_GRIDS}/{grid_id}/scenario-forecasts"
        return self._http.call(ScheduleInfo, "POST", path, request)
