"""Grids, schedules, resources, assessments, calls, bids and awards."""

import operator
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from flexclear.contracts.common import (
    LONGEST_BID_ID,
    GateStatus,
    Id,
    Instant,
    Verification,
    example_id,
)
from flexclear.contracts.flex.backing import GridBacking
from flexclear.contracts.flex.clearing import (
    BlockTerms,
    CallKind,
    ClearingOptions,
    Direction,
    Need,
    Quantity,
    Reason,
    Result,
)
from flexclear.contracts.flex.risk import ForecastErrors, Probability, SiteLink, Strategy
from flexclear.contracts.flex.spending import Spending
from flexclear.contracts.registry import JobStatus
from flexclear.core.delivery import SettlementTerms
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.schedule import Unit
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.money import Money
from flexclear.core.scenario_set import MAX_SITES
from flexclear.core.series.series_format import TimedFormat
from flexclear.core.tables.ids import ConnectionId
from flexclear.core.time import Horizon, Period

BidId = Annotated[Label, Field(max_length=LONGEST_BID_ID)]

ContingencyCover = Literal["firm", "options"]
"""A call buys for faults in advance, or reserves options that are used if one happens."""

MAX_VERSIONS = 1000
VersionNumber = Annotated[int, Field(ge=1, le=MAX_VERSIONS), NUMERIC]


class GridContents(Model):
    rows: dict[str, int]
    """The size of each table."""
    warnings: list[str]


class GridInfo(Model):
    id: str
    name: str
    dso_id: str
    created_at: datetime
    contents: GridContents | None
    """Only the grid's DSO is shown its contents, which are those of the latest upload."""


class NewSchedule(TimedFormat, Limits, Horizon):
    """The query parameters that go with a schedule's table."""

    grid_id: Annotated[Id, example_id("grid")]
    unit: Unit | None = None
    """The values are in this unit, where the table's titles do not say."""


class ScheduleInfo(Model):
    id: str
    grid_id: str
    horizon: Horizon
    limits: Limits
    row_count: int
    status: JobStatus
    job_id: str
    """The job that finds the congestions."""
    input_hashes: dict[str, str]
    """These are the hashes of the grid and the schedule."""
    verification: Verification | None
    """This is the verifier's report on the congestions, once they have been found."""
    created_at: datetime
    version: int
    """The table was read against this version of the grid."""
    warnings: list[str]


class ResourceTerms(Model):
    grid_id: Annotated[Id, example_id("grid")]
    name: Label = Field(examples=["Cold store"])
    bus: Index | None = Field(None, examples=[2])
    capacity_mw: Quantity = Field(examples=[1.0])
    directions: list[Direction] = Field(min_length=1, max_length=2, examples=[["up"]])


class NewResource(ResourceTerms):
    """Give a `connection`, or else a `bus`."""

    connection: Label | None = Field(None, examples=[None])
    """The DSO's id for the meter point. The resource follows it from version to version."""
    version: VersionNumber | None = Field(None, examples=[None])
    """The bus has its number in this version of the grid, by default today's."""


ResourceStatus = Literal["pending", "approved", "rejected"]
"""A resource that is suspended is shown as `rejected` here. The register tells them apart."""


class Resource(ResourceTerms):
    id: str
    bus: int | None
    """The resource lay at this bus of `version` when it was registered. Where an aggregator has
    named a connection, this is null for it until the DSO has approved the resource."""
    aggregator_id: str
    status: ResourceStatus
    created_at: datetime
    connection: str | None
    version: int
    warnings: list[str] = Field(default_factory=list, exclude_if=operator.not_)
    """These tell of a meter that another resource has too. An empty list is left out."""


class NewAssessment(Model):
    """Give a set from the scenario service, or errors to draw one from, or neither."""

    schedule_id: Annotated[Id, example_id("schedule")]
    errors: ForecastErrors | None = None
    scenario_set_id: Id | None = Field(None, examples=[None])
    sites: list[SiteLink] | None = Field(None, min_length=1, max_length=MAX_SITES, examples=[None])
    """The links are needed unless the set's sites are named like `load` or `sgen 3`."""
    fresh_scenario_set_id: Id | None = Field(None, examples=[None])
    """The remaining risk is measured on this set. For a drawn set, the default is its next seed."""
    strategy: Strategy = Strategy()

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.scenario_set_id and self.errors:
            raise ValueError("give either scenario_set_id or errors")
        if not self.scenario_set_id and (self.sites or self.fresh_scenario_set_id):
            raise ValueError("sites and fresh_scenario_set_id need scenario_set_id")
        if self.scenario_set_id and self.scenario_set_id == self.fresh_scenario_set_id:
            raise ValueError("fresh_scenario_set_id should be another set than scenario_set_id")
        return self


class Assessment(Model):
    id: str
    request: NewAssessment
    status: JobStatus
    job_id: str
    scenario_set_ids: list[str]
    """These are the ids of the scenarios and of the fresh ones, once they have been fetched."""
    input_hashes: dict[str, str]
    """These are the hashes of the grid, the schedule and, once they are fetched, the scenarios."""
    created_at: datetime


class NewCall(Model):
    """A call buys firm flexibility for a schedule, and what the strategy says for an assessment."""

    schedule_id: Annotated[Id | None, example_id("schedule")] = None
    assessment_id: Id | None = Field(None, examples=[None])
    gate_at: Instant = Field(examples=["2099-01-13T14:00:00Z"])
    """Bids are taken until this time."""
    strategy: Strategy | None = Field(None, examples=[None])
    """This strategy takes the place of the assessment's."""
    safe_share: Probability | None = Field(None, examples=[None])
    """Options are to make this share of the scenarios safe in their periods. Null is 0.95."""
    settlement: SettlementTerms = SettlementTerms()
    options: ClearingOptions = ClearingOptions()
    latest_forecast: bool = False
    """Clear on the last schedule that is posted for the grid and day before the gate."""
    spending: Spending | None = Field(None, examples=[None])
    """Null keeps the limits of the day's last call or update, and what is left of its budget."""
    contingency_cover: ContingencyCover | None = Field(None, examples=[None])
    """Null is as in the day's last call or update, or else `firm`."""
    fault_probability: Probability | None = Field(None, examples=[None])
    """Options for faults are this likely to be used. Null is likewise inherited, or else 0.01."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.schedule_id is None) == (self.assessment_id is None):
            raise ValueError("give either schedule_id or assessment_id")
        if self.schedule_id and (self.strategy or self.safe_share is not None):
            raise ValueError("strategy and safe_share need assessment_id")
        return self


class Call(Model):
    """A call has the fields of a `Mandate`. Later ones come last, so that CSV columns stay put."""

    kind: CallKind = "day_ahead"
    firm_periods: list[Period] | None = None
    """Congestion is to be removed in these periods, and must not grow in others. Null is all."""
    option_periods: list[Period] = Field(default_factory=list)
    safe_share: Probability = 0.95
    """Options are to make this share of the scenarios safe in each of their periods."""
    id: str
    grid_id: str
    dso_id: str
    schedule_id: str
    assessment_id: str | None
    horizon: Horizon
    first_period: int
    gate_at: datetime
    needs: list[Need]
    settlement: SettlementTerms
    options: ClearingOptions
    status: Literal[GateStatus, "awaiting_approval"]
    """Only the DSO sees `awaiting_approval`. To others such a call is still `clearing`."""
    closed_at: datetime | None
    input_hash: str | None
    """The SHA-256 of everything that was sealed at the gate."""
    job_id: str | None
    created_at: datetime
    version: int
    """The call's needs, bids and awards number the buses as this version of the grid does."""
    cleared_version: int | None
    """This version was sealed at the gate. The DSO's result has its indices."""
    latest_forecast: bool
    cleared_schedule_id: str | None
    """The powers of this schedule were sealed at the gate."""
    warnings: list[str]
    contingency_cover: ContingencyCover = "firm"
    fault_probability: Probability = 0.01
    spending: Spending = Spending()
    """Bidders see only the price cap. A budget that calls share is what the others had left."""
    stand_in_periods: list[int] = Field(default_factory=list)
    """These periods ask for options, and firm bids are bought there if too few are offered."""
    approval: Literal["pending", "approved", "declined"] | None = None
    """Only the DSO sees this, and only for a result that was above `approval_above`."""
    most_cost: float | None = None
    """Only the DSO sees what the result costs if all its options are used."""
    programme_id: str | None = None
    """The call keeps to the rules of this programme."""


class CallResult(Result):
    """A result, with what the DSO should know of the call before it relies on that."""

    warnings: list[str] = Field(default_factory=list)
    """These include the call's own `warnings`. The field may be left out if there are none."""


class StandbyLine(Model):
    """One option to use if a fault happens. A fault that no option helps has a row without one."""

    period: int
    contingency: str | None
    """Without a contingency, the options mend the schedule itself."""
    block: str | None
    mw: float
    safe: bool
    """This says whether all the options for this fault and period together keep the limits."""


class Effect(Model):
    """How much an approved resource would help in one period."""

    resource_id: str
    resource: str
    aggregator: str
    connection: str | None
    bus: int | None
    """A bid names this bus, if the resource has no connection."""
    period: int
    direction: Direction
    product: Literal["firm", "option"]
    effectiveness: float | None
    """A MW here relieves by this share of a MW at the best place. A call of 0.1.0 has none."""


class BidTerms(BlockTerms):
    """A bid names its resources, a `connection`, or else a `bus`."""

    bus: Index | None = None  # type: ignore[assignment]


class _BidAtSite(BidTerms):
    id: BidId
    aggregator: Label | None = None
    """If an aggregator is given, it must be the caller."""
    connection: ConnectionId | None = None


class Bid(GridBacking, _BidAtSite):
    """A block under an id that the aggregator chooses, unique among its bids in the call."""


BID_EXAMPLE: dict[str, Any] = {
    "bus": 2,
    "period": 19,
    "direction": "up",
    "quantity_mw": 0.25,
    "price_per_mwh": 80,
}


class BidUpdate(GridBacking, BidTerms):
    """A bid whose id is in the path."""

    model_config = ConfigDict(json_schema_extra={"examples": [BID_EXAMPLE]})

    id: BidId | None = None
    aggregator: Label | None = None
    connection: ConnectionId | None = None


class ScheduledPayback(Model):
    period: int
    """A period past the day's last counts on into the next day."""
    mw: float


class Award(Model):
    """What became of one bid."""

    aggregator: str
    bid: str
    bus: int
    period: int
    direction: Direction
    quantity_mw: float
    price_per_mwh: float
    mw: float
    """So many MW are activated. That is zero if the bid was left out, or only reserved."""
    amount: Money
    reserved_mw: float
    fee: Money
    reserved_in: str | None
    """If the bid is an option that is being used, this call reserved it."""
    paybacks: list[ScheduledPayback]
    reason: Reason | None
    explanation: str | None
    connection: str | None
    resources: str | None = None
    """If the bid named resources, a portfolio or an area, `bus` is only that of one of them."""
    portfolio: str | None = None
    area: str | None = None


class PaybackLine(Model):
    aggregator: str
    bid: str
    bus: int
    period: int
    """A period past the day's last counts on into the next day."""
    direction: Direction
    """The direction is opposite to the bid's."""
    mw: float
    connection: str | None


class Loading(Model):
    period: int
    element: str
    index: int
    before_percent: float | None
    after_percent: float | None


class Voltage(Model):
    period: int
    bus: int
    before_pu: float | None
    after_pu: float | None
