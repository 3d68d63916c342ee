"""The register of resources, which all markets share, and what each resource has sold."""

import operator
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from flexclear.contracts.common import Instant
from flexclear.contracts.run_limits import Energy, Minutes, RunLimits
from flexclear.contracts.settlement import WrittenDay
from flexclear.core.delivery import SettlementTerms
from flexclear.core.model import NUMERIC, Label, Model
from flexclear.core.tables import TableFormat
from flexclear.core.tables.ids import ConnectionId
from flexclear.core.technologies import Technology as Technology
from flexclear.core.time import Zone

MAX_ENTRIES = 250_000
"""A table that changes the register has at most so many rows."""

QualificationStatus = Literal["pending", "approved", "rejected", "suspended"]
Power = Annotated[float, Field(ge=0, le=1e5), NUMERIC]
Way = Literal["up", "down"]
"""`up` lowers net load and `down` raises it."""


class RequiresResources(Model):
    require_resources: bool = False
    """All demand response must name its resources, so that it is checked against their positions,
    metered and paid as delivered. Otherwise that holds only for the offers that do."""
    strict: bool = False
    """The auction requires resources, and its readings and baselines are checked and have a
    deadline, as under a programme."""

    def in_force(self, settlement: SettlementTerms) -> dict[str, Any]:
        """Return the settlement terms as they are stored and published."""
        return (settlement.made_strict() if self.strict else settlement).model_dump()


class MeteredTerms(RequiresResources):
    settlement: SettlementTerms = SettlementTerms()
    """Offers that name their resources are settled on these terms."""


class _Identity(Model):
    name: ConnectionId
    """The aggregator chooses it. No two of its resources have the same."""
    connection: ConnectionId
    """This is the DSO's id for the meter point, such as an EAN."""
    submeter: Label | None = None
    """Several resources behind one connection each need a meter of their own, which this names."""
    technology: Technology = "other"
    up_mw: Power = 0.0
    """The resource can lower its net load by so much."""
    down_mw: Power = 0.0
    """It can raise its net load by so much."""
    energy_mwh: Energy | None = None
    """It stores so much, if it is a battery or another store."""


class NewEntry(RunLimits, _Identity):
    """A row of the table that puts resources into the register."""

    notice_minutes: Minutes = 0
    """An order must reach the resource so long before it starts."""
    portfolio: Label | None = None
    switch_on: WrittenDay | None = None
    """The connection comes over from another aggregator on this day, if that is approved."""


ENTRY_EXAMPLE: dict[str, object] = {
    "name": "Cold store",
    "connection": "871685900000000004",
    "technology": "cooling",
    "up_mw": 0.5,
    "portfolio": "Harbour",
}


class OneResource(Model):
    resource: ConnectionId
    """This is an id, or a name or connection that only one resource has."""


class Selected(Model):
    """A row names one resource, or all the members of a portfolio."""

    resource: ConnectionId | None = None
    portfolio: Label | None = None


class EntryChange(OneResource):
    """An empty cell keeps its value."""

    name: ConnectionId | None = None
    technology: Technology | None = None
    up_mw: Power | None = None
    down_mw: Power | None = None
    energy_mwh: Energy | None = None
    daily_energy_mwh: Energy | None = None
    min_run_minutes: Minutes | None = None
    max_run_minutes: Annotated[int, Field(ge=1, le=1500), NUMERIC] | None = None
    rest_minutes: Minutes | None = None
    max_runs: Annotated[int, Field(ge=1, le=100), NUMERIC] | None = None
    notice_minutes: Minutes | None = None
    portfolio: Label | None = None
    clear: Label | None = None
    """These columns lose their values. Spaces stand between their names."""


class Retirement(OneResource):
    from_day: WrittenDay | None = None
    """The resource sells nothing for this day or a later one. The default is today."""


class Decision(OneResource):
    """A row of the table in which an operator decides on resources."""

    decision: Literal["approve", "reject", "suspend"]
    reason: Label | None = None
    """The aggregator is shown this."""
    switch_on: WrittenDay | None = None
    """A switch of provider takes place on this day, in place of the one that was applied for."""


class GridDecision(Decision):
    """A DSO may approve a resource up to a limit, which then holds in every market."""

    up_limit_mw: Power | None = None
    """The default is the limit that a suspended resource had, or else the resource's power."""
    down_limit_mw: Power | None = None


class Entry(Model):
    """A resource as the register has it."""

    id: str
    aggregator_id: str
    name: str
    connection: str | None
    submeter: str | None
    technology: Technology
    up_mw: float | None
    """A meter that was registered with an exchange alone has no stated power."""
    down_mw: float | None
    energy_mwh: float | None
    daily_energy_mwh: float | None
    min_run_minutes: int
    max_run_minutes: int | None
    rest_minutes: int
    max_runs: int | None
    notice_minutes: int
    portfolio: str | None
    valid_from: date | None
    valid_until: date | None
    """From this day on, the resource is retired or has gone to another aggregator."""
    grid_id: str | None
    status: QualificationStatus | None
    """This is the decision of the grid's DSO."""
    asks_for_more: bool
    """Its power was raised after its approval, so it is listed as `pending` too."""
    up_limit_mw: float | None
    down_limit_mw: float | None
    reason: str | None
    created_at: datetime


class Qualification(Model):
    """Whether a resource may sell in an operator's auctions."""

    id: str
    resource_id: str
    name: str
    connection: str | None
    aggregator_id: str
    operator_id: str
    status: QualificationStatus
    reason: str | None


class RegisterReceipt(Model):
    accepted: int
    """So many rows have been carried out. A table is taken whole or not at all."""
    warnings: list[str] = Field(default_factory=list, exclude_if=operator.not_)


class Portfolio(Model):
    """An aggregator's resources that have one name in their column `portfolio`."""

    name: str
    members: int
    up_mw: float
    down_mw: float


class Position(Model):
    """What one resource holds in one period, over all markets.

    A bid on several resources is shown on those that have room for it.
    """

    resource_id: str
    name: str
    period: int
    direction: Way
    capacity_mw: float
    """This is the power within the DSO's limit, less what is unavailable."""
    sold_mw: float
    reserved_mw: float
    offered_mw: float


class UnavailabilityUpload(TableFormat):
    timezone: Zone | None = None
    """Times without an offset are in this zone."""


class NewUnavailability(Selected):
    start: Instant
    end: Instant
    available_mw: Power = 0.0
    """Each resource can still move so much, in either direction."""
    reason: Label | None = None


class UnavailabilityReceipt(Model):
    accepted: int
    """So many resources and times have been noted."""
    shortfalls: int
    """So many orders and options lose MW by that, of which their buyers have been told."""


class Unavailability(Model):
    id: str
    resource_id: str
    aggregator_id: str
    start: datetime
    end: datetime
    available_mw: float
    reason: str | None
    created_at: datetime


class Shortfall(Model):
    """An aggregator has declared that it cannot deliver this part of an order or an option."""

    aggregator_id: str
    buyer_id: str
    market: str
    subject_id: str
    """This is the id of the call or auction."""
    bid: str
    state: Literal["sold", "reserved"]
    start: datetime
    end: datetime
    direction: Way
    mw: float
    missing_mw: float


class ResourcesChanged(Model):
    """This event tells of a table that has changed the register."""

    aggregator_id: str
    resources: int


class ResourcesDecided(Model):
    decided_by: str
    approved: int = 0
    rejected: int = 0
    suspended: int = 0


class ResourcesSwitched(Model):
    """These resources go to another aggregator, who is not named."""

    resources: list[str]
    first_day: date


class ResourcesSold(Model):
    """This tells a DSO that resources on its grid have sold in an auction. Its checks see that."""

    market: str
    day: date
    most_mwh: float
    """A portfolio may deliver a part of this from other grids."""


class ShortfallDeclared(Model):
    aggregator_id: str
    missing_mwh: float
    shortfalls: list[Shortfall]
    """These are the first hundred. `/v1/registry/shortfalls` lists all."""


class BidsCut(Model):
    """The resources behind these bids can no longer deliver them in full."""

    reduced: list[str]
    withdrawn: list[str]
