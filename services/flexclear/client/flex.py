"""The flex service. A table is a file's bytes or a list of rows; results are waited for."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from flexclear.client.desks import Desk, Table
from flexclear.client.forwarding import ForwardingClient
from flexclear.client.grid_checks import GridChecksClient
from flexclear.client.grids import GridsClient
from flexclear.client.metering import MeteringClient
from flexclear.client.need_scans import NeedScansClient
from flexclear.client.programmes import ProgrammesClient
from flexclear.client.security import SecurityClient
from flexclear.client.tenders import TendersClient
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport, as_table
from flexclear.client.uftp import UftpClient
from flexclear.contracts.common import Proof
from flexclear.contracts.flex.api import (
    Assessment,
    Award,
    Bid,
    Call,
    CallResult,
    Effect,
    GridInfo,
    Loading,
    NewAssessment,
    NewCall,
    NewResource,
    PaybackLine,
    Resource,
    ResourceStatus,
    ScheduleInfo,
    Voltage,
)
from flexclear.contracts.flex.backing import ResourceArea
from flexclear.contracts.flex.batteries import BatteryAward, BatteryBid
from flexclear.contracts.flex.clearing import Direction, MarginalValue, Result
from flexclear.contracts.flex.grids import GridSettings
from flexclear.contracts.flex.profiles import ProfileAward, ProfileBid
from flexclear.contracts.flex.real_time import Change, NewUpdate, Option, Update
from flexclear.contracts.flex.risk import Risk
from flexclear.contracts.flex.standing_offers import StandingBid, StandingOffer
from flexclear.contracts.forwarding import Forwarding
from flexclear.contracts.registry import Job
from flexclear.contracts.resources import RegisterReceipt
from flexclear.core.grid.diagram import Diagram
from flexclear.core.grid.limits import Limits, Violation
from flexclear.core.grid.schedule import ScheduleRow, Unit
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

_BASE = "/v1/flex"
_CALLS = f"{_BASE}/calls"


class BidDesk(Desk[Bid]):
    def put(self, call_id: str, bid: Bid) -> Bid:
        """Add one bid, or replace the one with its id."""
        return self._http.call(Bid, "PUT", self._path(call_id, bid.id), bid)

    def get(self, call_id: str, bid_id: str) -> Bid:
        return self._http.call(Bid, "GET", self._path(call_id, bid_id))


class FlexClient(
    MeteringClient,
    ForwardingClient[Forwarding],
    GridsClient,
    GridChecksClient,
    NeedScansClient,
    SecurityClient,
    ProgrammesClient,
    TendersClient,
):
    def __init__(self, transport: Transport) -> None:
        MeteringClient.__init__(self, transport, _BASE)
        ForwardingClient.__init__(self, transport, _CALLS, Forwarding)
        GridsClient.__init__(self, transport)
        self.bids = BidDesk(transport, _CALLS, "bids", Bid)
        self.profiles = Desk(transport, _CALLS, "profiles", ProfileBid)
        self.batteries = Desk(transport, _CALLS, "batteries", BatteryBid)
        self.standing_offers = Desk(transport, f"{_BASE}/grids", "standing-offers", StandingOffer)
        self.uftp = UftpClient(transport)

    def upload_grid(
        self,
        name: str,
        file: bytes,
        infer_tap_changers: bool = False,
        *,
        own_limits: bool = True,
        enforce_q_lims: bool = False,
        fixed_taps: bool = False,
    ) -> GridInfo:
        """The answer's `contents.warnings` name what the file holds that has no effect."""
        query = GridSettings(
            infer_tap_changers=infer_tap_changers,
            own_limits=own_limits,
            enforce_q_lims=enforce_q_lims,
            fixed_taps=fixed_taps,
        ).model_dump(exclude_defaults=True)
        return self._http.call(GridInfo, "POST", f"{_BASE}/grids", file, name=name, **query)

    def grids(self) -> list[GridInfo]:
        return self._http.listed(GridInfo, f"{_BASE}/grids")

    def grid(self, grid_id: str) -> GridInfo:
        return self._http.call(GridInfo, "GET", f"{_BASE}/grids/{grid_id}")

    def diagram(self, grid_id: str, version: int | None = None) -> Diagram:
        return self._http.call(Diagram, "GET", f"{_BASE}/grids/{grid_id}/diagram", version=version)

    def post_schedule(
        self,
        grid_id: str,
        horizon: Horizon,
        table: bytes | list[ScheduleRow],
        limits: Limits | None = None,
        form: TableFormat | None = None,
        unit: Unit | None = None,
    ) -> ScheduleInfo:
        query = {"grid_id": grid_id, **dict(horizon), **dict(limits or ()), **dict(form or ())}
        query["unit"] = unit
        return self._http.call(ScheduleInfo, "POST", f"{_BASE}/schedules", as_table(table), **query)

    def schedules(
        self, last: int | None = None, grid_id: str | None = None, day: date | None = None
    ) -> list[ScheduleInfo]:
        path = f"{_BASE}/schedules"
        return self._http.listed(ScheduleInfo, path, last=last, grid_id=grid_id, day=day)

    def schedule(self, schedule_id: str) -> ScheduleInfo:
        return self._http.call(ScheduleInfo, "GET", f"{_BASE}/schedules/{schedule_id}")

    def congestions(self, schedule_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[Violation]:
        return self._http.listed(Violation, f"{_BASE}/schedules/{schedule_id}/congestions", timeout)

    def register_resource(
        self,
        grid_id: str,
        name: str,
        bus: int | None,
        capacity_mw: float,
        directions: Sequence[Direction],
        connection: str | None = None,
        version: int | None = None,
    ) -> Resource:
        """For a resource at a `connection`, the bus is None."""
        place = {"bus": bus, "connection": connection, "version": version}
        new = NewResource(
            grid_id=grid_id, name=name, capacity_mw=capacity_mw, directions=directions, **place
        )
        return self._http.call(Resource, "POST", f"{_BASE}/resources", new)

    def resources(self, status: ResourceStatus | None = None) -> list[Resource]:
        return self._http.listed(Resource, f"{_BASE}/resources", status=status)

    def resource(self, resource_id: str) -> Resource:
        return self._http.call(Resource, "GET", f"{_BASE}/resources/{resource_id}")

    def approve_resource(self, resource_id: str) -> Resource:
        return self._http.call(Resource, "POST", f"{_BASE}/resources/{resource_id}/approve")

    def reject_resource(self, resource_id: str) -> Resource:
        return self._http.call(Resource, "POST", f"{_BASE}/resources/{resource_id}/reject")

    def register_resources(
        self, grid_id: str, table: Table, form: TableFormat | None = None
    ) -> RegisterReceipt:
        """Put a table of resources into the register, and apply for them to the grid's DSO."""
        return self._http.table(
            RegisterReceipt, "POST", f"{_BASE}/grids/{grid_id}/resources", table, form
        )

    def decide_resources(
        self, grid_id: str, table: Table, form: TableFormat | None = None
    ) -> RegisterReceipt:
        return self._http.table(
            RegisterReceipt, "POST", f"{_BASE}/grids/{grid_id}/decisions", table, form
        )

    def resource_areas(self, grid_id: str) -> list[ResourceArea]:
        return self._http.listed(ResourceArea, f"{_BASE}/grids/{grid_id}/resource-areas")

    def standing_bids(self, call_id: str) -> list[StandingBid]:
        """Return what your standing offers would bid if the call's gate closed now."""
        return self._http.listed(StandingBid, f"{_CALLS}/{call_id}/standing-bids")

    def start_assessment(self, request: NewAssessment) -> Assessment:
        return self._http.call(Assessment, "POST", f"{_BASE}/assessments", request)

    def assessments(self, last: int | None = None) -> list[Assessment]:
        return self._http.listed(Assessment, f"{_BASE}/assessments", last=last)

    def assessment(self, assessment_id: str) -> Assessment:
        return self._http.call(Assessment, "GET", f"{_BASE}/assessments/{assessment_id}")

    def risk(self, assessment_id: str, timeout: float = DEFAULT_TIMEOUT) -> Risk:
        return self._http.awaited(Risk, f"{_BASE}/assessments/{assessment_id}/result", timeout)

    def open_call(self, request: NewCall) -> Call:
        return self._http.call(Call, "POST", _CALLS, request)

    def calls(self, only_open: bool = False, last: int | None = None) -> list[Call]:
        return self._http.listed(Call, _CALLS, last=last, status="open" if only_open else None)

    def call(self, call_id: str) -> Call:
        return self._http.call(Call, "GET", f"{_CALLS}/{call_id}")

    def effects(self, call_id: str) -> list[Effect]:
        """Return when your approved resources would help, and how much."""
        return self._http.listed(Effect, f"{_CALLS}/{call_id}/effects")

    def clear_call(self, call_id: str) -> Job:
        return self._http.call(Job, "POST", f"{_CALLS}/{call_id}/clear")

    def cancel_call(self, call_id: str) -> Call:
        return self._http.call(Call, "POST", f"{_CALLS}/{call_id}/cancel")

    def approve_result(self, call_id: str, input_hash: str | None = None) -> Call:
        """Approve the result that waits. With an `input_hash`, no other result is approved."""
        return self._http.call(Call, "POST", f"{_CALLS}/{call_id}/approve", input_hash=input_hash)

    def decline_result(self, call_id: str) -> Call:
        return self._http.call(Call, "POST", f"{_CALLS}/{call_id}/decline")

    def result(self, call_id: str, timeout: float = DEFAULT_TIMEOUT) -> Result:
        """A result whose call has warnings is a `CallResult`, which lists them."""
        result = self._http.awaited(CallResult, f"{_CALLS}/{call_id}/result", timeout)
        fields = {name: getattr(result, name) for name in Result.model_fields}
        return result if result.warnings else Result(**fields)

    def proof(self, call_id: str, timeout: float = DEFAULT_TIMEOUT) -> Proof:
        return self._http.awaited(Proof, f"{_CALLS}/{call_id}/proof", timeout)

    def awards(self, call_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[Award]:
        return self._http.listed(Award, f"{_CALLS}/{call_id}/awards", timeout)

    def profile_awards(self, call_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[ProfileAward]:
        return self._http.listed(ProfileAward, f"{_CALLS}/{call_id}/profile-awards", timeout)

    def battery_awards(self, call_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[BatteryAward]:
        return self._http.listed(BatteryAward, f"{_CALLS}/{call_id}/battery-awards", timeout)

    def paybacks(self, call_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[PaybackLine]:
        return self._http.listed(PaybackLine, f"{_CALLS}/{call_id}/paybacks", timeout)

    def options(self, call_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[Option]:
        return self._http.listed(Option, f"{_CALLS}/{call_id}/options", timeout)

    def post_update(
        self, schedule_id: str, table: bytes | list[Change], request: NewUpdate | None = None
    ) -> Update:
        path, query = f"{_BASE}/schedules/{schedule_id}/updates", dict(request or ())
        return self._http.call(Update, "POST", path, as_table(table), **query)

    def updates(self, schedule_id: str) -> list[Update]:
        return self._http.listed(Update, f"{_BASE}/schedules/{schedule_id}/updates")

    def checked_update(self, update_id: str, timeout: float = DEFAULT_TIMEOUT) -> Update:
        path = f"{_BASE}/updates/{update_id}"
        return self._http.polled(Update, path, timeout, lambda update: update.status != "checking")

    def loadings(
        self,
        call_id: str,
        period: int | None = None,
        timeout: float = DEFAULT_TIMEOUT,
        element: str | None = None,
        index: int | None = None,
    ) -> list[Loading]:
        path = f"{_CALLS}/{call_id}/loadings"
        return self._http.listed(
            Loading, path, timeout, period=period, element=element, index=index
        )

    def voltages(
        self, call_id: str, period: int | None = None, timeout: float = DEFAULT_TIMEOUT
    ) -> list[Voltage]:
        return self._http.listed(Voltage, f"{_CALLS}/{call_id}/voltages", timeout, period=period)

    def marginal_values(
        self, call_id: str, period: int | None = None, timeout: float = DEFAULT_TIMEOUT
    ) -> list[MarginalValue]:
        path = f"{_CALLS}/{call_id}/marginal-values"
        return self._http.listed(MarginalValue, path, timeout, period=period)

    def export_case(self, call_id: str, folder: Path) -> None:
        """Write the call's sealed input, and its result if there is one, as a case folder."""
        self._http.unzip(f"{_CALLS}/{call_id}/case", folder)
