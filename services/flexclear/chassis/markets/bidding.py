"""One participant's bids in one call or auction. Nobody else sees them before the gate."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import GatedT
from flexclear.chassis.refusals import existing
from flexclear.chassis.storage.bulk import among
from flexclear.chassis.storage.database import Base
from flexclear.chassis.storage.paging import ItemT, Window
from flexclear.contracts.common import LONGEST_BID_ID, Page
from flexclear.core.errors import Fault, quote
from flexclear.core.tables import Table

RowT = TypeVar("RowT", bound=Base)
FormT = TypeVar("FormT", bound=BaseModel)


@dataclass(frozen=True)
class StoredBids(Generic[RowT, GatedT]):
    """The table's primary key is the call or auction, the bidder, and the bidder's own `id`."""

    session: Session
    table: type[RowT]
    subject: GatedT
    bidder: str
    noun: str

    @property
    def key(self) -> dict[str, str]:
        subject, bidder, _ = (column.name for column in self.table.__table__.primary_key)
        return {subject: self.subject.id, bidder: self.bidder}

    def select(self, *columns: Any) -> Any:
        return select(*columns).select_from(self.table).filter_by(**self.key)

    def find(self, bid_id: str) -> RowT:
        return existing(self.session.get(self.table, self.key | {"id": bid_id}), self.noun, bid_id)

    def page(self, window: Window, view: Callable[[RowT], ItemT]) -> Page[ItemT]:
        id_column = self.table.__mapper__.attrs["id"].class_attribute
        return window.of_query(self.session, self.select(self.table), id_column, view)

    def delete(self, **only: object) -> None:
        self.session.execute(delete(self.table).filter_by(**self.key, **only))


@dataclass(frozen=True)
class Post(Generic[GatedT, FormT]):
    """A table of bids that a participant has sent, beside the bids that it has already."""

    caller: Caller
    table: Table[FormT]
    stored: StoredBids[Any, GatedT]
    used_ids: Container[str]

    def id_faults(self, rows: Sequence[int | None], ids: Sequence[str]) -> Iterator[Fault]:
        noun = self.stored.noun
        for row, name in zip(rows, ids, strict=True):
            if name in self.used_ids:
                message = f"you have the {noun} {quote(name)} already; use PUT to replace it"
                yield Fault(row=row, column="id", message=message)
            if len(name) > LONGEST_BID_ID:
                message = f"should have at most {LONGEST_BID_ID} characters"
                yield Fault(row=row, column="id", message=message)
            if name in (".", ".."):
                yield Fault(row=row, column="id", message="cannot be part of a URL")

    def signature_faults(self, column: str) -> Iterator[Fault]:
        """Find the rows that name somebody else as their bidder in this column."""
        message = f"should be empty or your own id, {quote(self.stored.bidder)}"
        for row, name in zip(self.table.row_numbers, self.table.columns[column], strict=True):
            if name not in (None, self.stored.bidder):
                yield Fault(row=row, column=column, message=message)


def counts_by_bidder(
    session: Session, table: type[Base], subject_id: str, bidders: Collection[str]
) -> Counter[str]:
    subject, bidder, _ = table.__table__.primary_key
    query = select(bidder, func.count()).where(subject == subject_id, bidder.in_(bidders))
    return Counter(dict(session.execute(query.group_by(bidder)).all()))


def ids_by_bidder(
    session: Session, table: type[Base], subject_id: str, bidders: Collection[str], ids: set[str]
) -> dict[str, set[str]]:
    """Return the ids that each bidder has used. Those that are not among `ids` may be missing."""
    subject, bidder, name = table.__table__.primary_key
    query = select(bidder, name).where(subject == subject_id, bidder.in_(bidders))
    used: dict[str, set[str]] = defaultdict(set)
    for participant, bid_id in session.execute(query.where(among(name, ids))):
        used[participant].add(bid_id)
    return used
