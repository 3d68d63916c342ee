"""Tenders, in which a DSO buys availability for a season, and the contracts that they give."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from flexclear.contracts.common import GateStatus, Id, Instant, SearchOptions
from flexclear.contracts.flex.api import BidId
from flexclear.contracts.flex.clearing import Direction
from flexclear.contracts.flex.tender_clearing import (
    MAX_WINDOWS,
    TenderAward,
    TenderBidTerms,
    TenderSpending,
    TenderWindow,
)
from flexclear.contracts.run_limits import Minutes
from flexclear.core.backing import Backing
from flexclear.core.delivery import SettlementTerms
from flexclear.core.model import NUMERIC, Label, Model
from flexclear.core.money import Money
from flexclear.core.time import Day, Period

MAX_STATES = 500


class NeedSource(Model):
    """A constraint of a finished need scan gives a tender its area, windows and worst states."""

    scan_id: Id
    constraint_id: Label
    window_ids: list[Label] | None = Field(None, min_length=1, max_length=MAX_WINDOWS)
    """By default all are tendered. Each moves to the first year in which it follows the gate."""


class StateSource(Model):
    """The powers of one period of a schedule are a worst state of a window."""

    window: Label
    schedule_id: Id
    period: Period
    contingency: Label | None = None


_EXAMPLE_WINDOW = {
    "id": "winter evenings",
    "direction": "up",
    "first_day": "2099-01-14",
    "last_day": "2099-02-28",
    "weekdays": "mon-fri",
    "from_time": "17:00",
    "to_time": "20:00",
    "quantity_mw": 1,
    "expected_hours": 20,
}
_EXAMPLE: dict[str, Any] = {
    "grid_id": "grid_0663f1c2a4b5d6e7f8091a2b",
    "name": "Harbour, winter",
    "gate_at": "2098-11-01T11:00:00Z",
    "area": "Harbour",
    "windows": [_EXAMPLE_WINDOW],
    "spending": {"budget": 10000},
}


class NewTender(Model):
    """The grid needs a programme, whose zone, limits and settlement terms the tender takes."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    grid_id: Id
    name: Label
    gate_at: Instant
    need: NeedSource | None = None
    area: Label | None = None
    """Only resources in this area of the grid may bid. By default, those that help the `need` may,
    or else all."""
    windows: list[TenderWindow] = Field(default_factory=list, max_length=MAX_WINDOWS)
    """With a `need`, these replace its windows. One with the same id keeps its worst states."""
    states: list[StateSource] = Field(default_factory=list, max_length=MAX_STATES)
    spending: TenderSpending = TenderSpending()
    """The cap on the use price is at most the programme's, and a budget is needed."""
    shortest_run_minutes: Annotated[int, Field(ge=15, le=1440), NUMERIC] = 60
    """A bid must be able to deliver for so long at a time."""
    longest_notice_minutes: Minutes | None = None
    """Resources may need at most this notice. By default it is what a call in real time leaves."""
    options: SearchOptions = SearchOptions()

    @model_validator(mode="after")
    def _has_windows(self) -> Self:
        if not self.windows and self.need is None:
            raise ValueError("give windows, or the need that they are drawn from")
        return self


class Tender(Model):
    id: str
    name: str
    grid_id: str
    dso_id: str
    timezone: str
    gate_at: datetime
    area: str | None
    windows: list[TenderWindow]
    spending: TenderSpending
    """Bidders see the caps, but not the budget."""
    shortest_run_minutes: int
    longest_notice_minutes: int
    settlement: SettlementTerms
    """The use of its contracts is settled on these terms, whatever the programme later changes."""
    status: GateStatus
    closed_at: datetime | None
    input_hash: str | None
    job_id: str | None
    created_at: datetime
    warnings: list[str]


class _NamedTerms(TenderBidTerms):
    id: BidId


class NewTenderBid(Backing, _NamedTerms):
    """A bid names its resources or a portfolio. Of a portfolio, the members that may bid count."""


class TenderResource(Model):
    """This says whether one of an aggregator's resources may bid for a window."""

    resource_id: str
    resource: str
    aggregator: str
    window: str
    mw: float
    """So much is approved in the window's direction."""
    reason: str | None
    """This says why it may not bid."""


class TenderOutcome(TenderAward):
    """What became of one bid."""

    aggregator: str
    contract_id: str | None


class ContractsAwarded(Model):
    """This event tells a bidder of a tender's result."""

    contracts: int
    availability_amount: float


class Contract(Model):
    id: str
    tender_id: str
    grid_id: str
    dso_id: str
    aggregator: str
    bid: str
    resources: str
    """Any of these may deliver. Semicolons part their names."""
    portfolio: str | None
    window: str
    direction: Direction
    first_day: date
    last_day: date
    weekdays: str
    from_time: str
    to_time: str
    mw: float
    availability_price_per_mwh: float
    use_price_per_mwh: float
    max_hours: float | None
    max_runs: int | None
    max_run_minutes: int | None
    status: Literal["coming", "running", "ended"]
    ended_from: date | None
    """The DSO has ended the contract early, from this day on."""
    used_hours: float
    """These are full-load hours: the MWh that have been ordered, divided by the contract's MW."""
    used_runs: int
    availability_awarded: Money
    availability_payment: Money
    """So much is left for the whole season, after unavailability and failed delivery so far."""


class ContractEnd(Model):
    from_day: Day = Field(examples=["2099-02-01"])
    """From this day on the contract holds nothing, bids nothing and earns nothing."""
