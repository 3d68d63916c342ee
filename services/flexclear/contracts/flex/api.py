"""Grids, schedules, resources, calls, bids and awards."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.common import Id, Instant, Verification
from flexclear.contracts.flex.clearing import (
    BlockTerms,
    ClearingOptions,
    Direction,
    Need,
    Quantity,
    Reason,
)
from flexclear.core.grid.limits import Limits
from flexclear.core.model import Index, Label, Model
from flexclear.core.money import Money
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

BidId = Annotated[Label, Field(max_length=100)]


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
    """Shown to the grid's DSO only."""


class NewSchedule(TableFormat, Limits, Horizon):
    """The query parameters that go with a schedule's table."""

    grid_id: Id


class ScheduleInfo(Model):
    id: str
    grid_id: str
    horizon: Horizon
    limits: Limits
    row_count: int
    job_id: str
    """The job that finds the congestions."""
    verification: Verification | None
    """Of the congestions, once they have been found."""
    created_at: datetime


class NewResource(Model):
    grid_id: Id = Field(examples=["grid_0663f1c2a4b5d6e7f8091a2b"])
    name: Label = Field(examples=["Cold store"])
    bus: Index = Field(examples=[2])
    capacity_mw: Quantity = Field(examples=[1.0])
    directions: list[Direction] = Field(min_length=1, max_length=2, examples=[["up"]])


ResourceStatus = Literal["pending", "approved", "rejected"]


class Resource(NewResource):
    id: str
    aggregator_id: str
    status: ResourceStatus
    created_at: datetime


class NewCall(Model):
    schedule_id: Id = Field(examples=["schedule_0663f1c2a4b5d6e7f8091a2b"])
    gate_at: Instant = Field(examples=["2099-01-13T14:00:00Z"])
    """Bids are taken until then."""
    options: ClearingOptions = ClearingOptions()


CallStatus = Literal["open", "clearing", "published", "failed", "cancelled"]


class Call(Model):
    id: str
    grid_id: str
    dso_id: str
    schedule_id: str
    horizon: Horizon
    gate_at: datetime
    needs: list[Need]
    options: ClearingOptions
    status: CallStatus
    closed_at: datetime | None
    input_hash: str | None
    """The SHA-256 of everything that was sealed at the gate."""
    job_id: str | None
    created_at: datetime


class Bid(BlockTerms):
    """A block under an id that the aggregator chooses, unique among its bids in the call."""

    id: BidId
    aggregator: Label | None = None
    """If given, it must be the caller."""


class BidUpdate(BlockTerms):
    """A bid whose id is in the path."""

    id: BidId | None = None
    aggregator: Label | None = None


class BidReceipt(Model):
    """These bids are on disk, and will be in the sealed input unless they are changed."""

    call_id: str
    accepted: int
    total: int
    """The aggregator's bids in the call now."""


class ScheduledPayback(Model):
    period: int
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
    """Zero if the bid was left out."""
    amount: Money
    paybacks: list[ScheduledPayback]
    reason: Reason | None
    explanation: str | None


class PaybackLine(Model):
    aggregator: str
    bid: str
    bus: int
    period: int
    direction: Direction
    """Opposite to the bid's."""
    mw: float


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
