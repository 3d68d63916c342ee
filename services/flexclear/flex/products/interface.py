"""What the flex service asks of a product.

Sealing, capacity, metering, publishing and the day's commitments loop over `catalogue.PRODUCTS`.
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
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import RowT
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing import Result
from flexclear.flex.calls.tables import CallBidRow, CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.grids.sites import Locator, Site
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.capacity import Capacity, Claim, Place, Selection

CaseFields = Mapping[str, Sequence[BaseModel]]
"""These are bids as the engine takes them, by the name of their list in `FlexCase`."""


@dataclass(frozen=True)
class Intake(Generic[FormT]):
    """This says how the bids of a product are posted. Their routes and storage follow from it."""

    noun: str
    table: type[CallBidRow]
    form: type[FormT]
    """This is the model of a posted row. A `bus` or `period` in it narrows the look-ups. With
    a `connection`, `check` gets rows that all have a bus, and the connection of their resources."""
    examples: Sequence[dict[str, object]]
    most: int
    """One aggregator may have at most this many bids in one call."""
    check: Callable[[Post[CallRow, FormT], Capacity], Records]
    """This refuses a post with all its faults, or takes its capacity and returns its bids."""
    rows_of: Callable[[Any], Sequence[FormT]] | None = None
    """This unfolds a stored bid into its rows. Without it, a bid is one row of the same columns."""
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


class Injection(NamedTuple):
    call_id: str
    period: int
    site: Site
    version: int
    """The site was named in this version of the grid."""
    mva: complex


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

    @abstractmethod
    def case_fields(
        self, session: Session, call: CallRow, day: GridDay, locator: Locator
    ) -> CaseFields:
        """Return what this product adds to the lists of the sealed case, at the locator's buses."""

    def bid_claims(self, session: Session, call: CallRow, only: Selection) -> Iterable[Claim]:
        """Return the capacity that the call's bids hold. Its places are the ones to be metered."""
        return ()

    @abstractmethod
    def awarded_claims(self, session: Session, call: CallRow, only: Selection) -> Iterable[Claim]:
        """Return the capacity that the call's awards hold, once its result is published."""

    @abstractmethod
    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        """Store what the result gives this product's bids, and return their settlement lines."""

    def outlay(self, session: Session, call: CallRow) -> float:
        """Return what the call's awards cost as they stand, and may still come to cost."""
        return 0.0

    def orders(self, session: Session, call: CallRow) -> Iterable[Order]:
        """Return what the call has bought for relief and still holds, without any payback."""
        return ()

    def injections(self, session: Session, schedule: ScheduleRow) -> Iterable[Injection]:
        """Return what the day's awards and their payback inject, always in the same order."""
        return ()

    def revision(self, session: Session, schedule: ScheduleRow) -> int:
        """Return a number that grows with every change to the day's awards."""
        return 0
