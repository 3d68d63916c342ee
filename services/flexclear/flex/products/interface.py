"""What the flex service asks of a product.

Sealing, positions, metering, publishing and the day's commitments loop over `catalogue.PRODUCTS`.
A product overrides the methods that it has something to say to.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar, Generic, NamedTuple

from pydantic import BaseModel
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.markets.bid_kinds import FormT, Post, Records
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.resources.holds import Hold, of_open_bids
from flexclear.chassis.resources.shortfalls import Cut
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import RowT
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing import Result
from flexclear.flex.calls.tables import CallBidRow, CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.grids.sites import Site
from flexclear.flex.grids.spots import Spots, Spread
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.capacity import Capacity, Claim, Place

CaseFields = Mapping[str, Sequence[BaseModel]]
"""These are bids as the engine takes them, by the name of their list in `FlexCase`."""


@dataclass(frozen=True)
class Intake(Generic[FormT]):
    """This says how the bids of a product are posted. Their routes and storage follow from it."""

    noun: str
    table: type[CallBidRow]
    form: type[FormT]
    """This is the model of a posted row, with `bus`, `connection` and a `GridBacking`. `check` gets
    rows that all have a bus, and the connection of their resources."""
    examples: Sequence[dict[str, object]]
    most: int
    """One aggregator may have at most this many bids in one call."""
    check: Callable[[Post[CallRow, FormT], Capacity], Records]
    """This refuses a post with all its faults, or has `Capacity` hold its bids and returns them."""
    rows_of: Callable[[Any], Sequence[FormT]]
    """This unfolds a stored bid into its rows."""
    cut: Cut
    """This reduces or withdraws a bid whose resources can no longer deliver it."""
    is_for_one_period: bool = False
    """If this is set, only the positions of the rows' periods are looked up."""
    shares_transactions: bool = False
    """If this is set, short posts that arrive together are stored together. `check` sees those
    before it only in the capacity and the used ids."""


class ResultReader(NamedTuple):
    """The reader of a published result is the grid's DSO, or an aggregator."""

    call: CallRow
    participant_id: str
    is_dso: bool

    def visible(self, table: type[RowT]) -> Select[RowT]:
        query = select(table).filter_by(call_id=self.call.id)
        return query if self.is_dso else query.filter_by(aggregator=self.participant_id)


class ResultTable(NamedTuple):
    """The API serves this list at `/calls/{call_id}/<name>`."""

    name: str
    model: type[BaseModel]
    description: str
    page: Callable[[Session, ResultReader, Window], Page[Any]]


class BidOutcome(NamedTuple):
    """This is what an aggregator's events say of a bid. Each bid has one, whether it won or not."""

    aggregator: str
    amount: Decimal
    order: BaseModel | None
    """This is the award, if the aggregator is to deliver it."""
    is_reserved: bool = False


@dataclass(frozen=True)
class Awards:
    """This is what a result gives the bids of one product."""

    outcomes: Sequence[BidOutcome] = ()
    lines: Sequence[LineRow] = ()
    leftovers: Callable[[str], Iterable[LegRow]] = lambda _: ()
    """This yields what an aggregator has not sold, and may forward to another market."""
    kept: Sequence[Hold] = ()
    """The awards hold these MW beyond those of their lines."""


class Injection(NamedTuple):
    call_id: str
    period: int
    place: Site | Spread
    version: int
    """A site was named in this version of the grid."""
    mva: complex
    is_payback: bool = False
    is_firm: bool = True
    """If not, it is still on offer in another market."""
    bid: BidRef | None = None


class Order(NamedTuple):
    """A bid is to deliver, or to hold ready, these MW at a place that was named in `version`."""

    bid: str
    place: Place
    version: int
    mw: float


class Product(ABC):
    intake: ClassVar[Intake[Any] | None] = None
    result_tables: ClassVar[Sequence[ResultTable]]
    event_field: ClassVar[str]
    """This field of the event `activations.ordered` lists the product's orders."""
    keeps_run_limits: ClassVar[bool] = False
    """If this is set, the product's bids in a case have a field `resource`."""
    recharges: ClassVar[bool] = False
    """If this is set, the clearing refills a store, so that its size does not limit the day."""

    @abstractmethod
    def case_fields(
        self, session: Session, call: CallRow, day: GridDay, locator: Spots
    ) -> CaseFields:
        """Return what this product adds to the lists of the sealed case, at the locator's buses."""

    @property
    def kind(self) -> str:
        """Return the kind of the holds that its bids and awards have."""
        assert self.intake is not None
        return self.intake.noun

    def site_claims(
        self, session: Session, call: CallRow, aggregator: str | None
    ) -> Iterable[Claim]:
        """Return the MW of the bids that name only a site, all of whose resources are metered."""
        return ()

    def limited_holds(self, session: Session, call: CallRow) -> Iterable[tuple[str, HoldRow]]:
        """Yield the holds of the bids that keep to run limits, each with its id in the case."""
        own = select(HoldRow).where(of_open_bids(call.id), HoldRow.kind == self.kind)
        for hold in session.scalars(own) if self.keeps_run_limits else ():
            yield BidRef(hold.aggregator_id, hold.bid).case_id, hold

    @abstractmethod
    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        """Store what the result gives this product's bids, and return their settlement lines."""

    def outlay(self, session: Session, call: CallRow) -> float:
        """Return what the call's awards cost as they stand, and may still come to cost."""
        return 0.0

    def orders(self, session: Session, call: CallRow) -> Iterable[Order]:
        """Return what the call has bought for relief and still holds, without any payback."""
        return ()

    def standby_pools(self, session: Session, schedule: ScheduleRow) -> Iterable[Spread]:
        """Return the pools that hold something ready on this day, without injecting it."""
        return ()

    def injections(self, session: Session, schedule: ScheduleRow) -> Iterable[Injection]:
        """Return what the day's awards and their payback inject, always in the same order."""
        return ()

    def revision(self, session: Session, schedule: ScheduleRow) -> int:
        """Return a number that grows with every change to the day's awards."""
        return 0
