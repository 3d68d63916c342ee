"""One participant's bids in one call or auction. Nobody else sees them before the gate."""

from collections import Counter
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import GatedT
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.storage.bulk import among, insert_rows
from flexclear.chassis.storage.database import Base
from flexclear.chassis.storage.paging import ItemT, Window
from flexclear.contracts.common import LONGEST_BID_ID, Page
from flexclear.core.errors import Fault, InputError, quote

RowT = TypeVar("RowT", bound=Base)


@dataclass(frozen=True)
class Bids(Generic[RowT, GatedT]):
    """The table's primary key is the call or auction, the bidder, and the bidder's own `id`."""

    session: Session
    table: type[RowT]
    subject: GatedT
    bidder: str
    noun: str

    def select(self, *columns: Any) -> Any:
        return select(*columns).select_from(self.table).filter_by(**self._key)

    def find(self, bid_id: str) -> RowT:
        if (row := self.session.get(self.table, self._key | {"id": bid_id})) is None:
            raise NotFoundError(self.noun, bid_id)
        return row

    def page(self, window: Window, view: Callable[[RowT], ItemT]) -> Page[ItemT]:
        return window.of_query(self.session, self.select(self.table), self._id, view)

    def total_with(self, count: int, most: int) -> int:
        counts = counts_by_bidder(self.session, self.table, self.subject.id, [self.bidder])
        if (total := counts[self.bidder] + count) > most:
            raise InputError(f"one participant may have at most {most:,} {self.noun}s here")
        return total

    def id_faults(
        self, rows: Sequence[int | None], ids: Sequence[str], taken: Container[str] | None = None
    ) -> Iterator[Fault]:
        """`taken` saves looking up which ids the bidder has used."""
        if taken is None:
            found = ids_by_bidder(self.session, self.table, self.subject.id, [self.bidder], ids)
            taken = found[self.bidder]
        for row, name in zip(rows, ids, strict=True):
            if name in taken:
                message = f"you have the {self.noun} {quote(name)} already; use PUT to replace it"
                yield Fault(row=row, column="id", message=message)
            if len(name) > LONGEST_BID_ID:
                message = f"should have at most {LONGEST_BID_ID} characters"
                yield Fault(row=row, column="id", message=message)
            if name in (".", ".."):
                yield Fault(row=row, column="id", message="cannot be part of a URL")

    def signature_faults(
        self, rows: Sequence[int | None], column: str, names: Sequence[str | None]
    ) -> Iterator[Fault]:
        message = f"should be empty or your own id, {quote(self.bidder)}"
        for row, name in zip(rows, names, strict=True):
            if name not in (None, self.bidder):
                yield Fault(row=row, column=column, message=message)

    def insert(self, bids: Sequence[Mapping[str, object]]) -> None:
        key = self._key
        insert_rows(self.session, self.table, [{**bid, **key} for bid in bids])

    def delete(self, **only: object) -> None:
        self.session.execute(delete(self.table).filter_by(**self._key, **only))

    @property
    def _key(self) -> dict[str, str]:
        subject, bidder, _ = (column.name for column in self.table.__table__.primary_key)
        return {subject: self.subject.id, bidder: self.bidder}

    @property
    def _id(self) -> Any:
        return self.table.__mapper__.attrs["id"].class_attribute


def counts_by_bidder(
    session: Session, table: type[Base], subject_id: str, bidders: Collection[str]
) -> Counter[str]:
    subject, bidder, _ = table.__table__.primary_key
    query = select(bidder, func.count()).where(subject == subject_id, bidder.in_(bidders))
    return Counter(dict(session.execute(query.group_by(bidder)).all()))


def ids_by_bidder(
    session: Session,
    table: type[Base],
    subject_id: str,
    bidders: Collection[str],
    ids: Sequence[str],
) -> dict[str, set[str]]:
    """The ids that each has used: at least those among `ids`."""
    subject, bidder, name = table.__table__.primary_key
    query = select(bidder, name).where(subject == subject_id, bidder.in_(bidders))
    found: dict[str, set[str]] = {own: set() for own in bidders}
    for own, used in session.execute(query.where(among(name, ids))):
        found[own].add(used)
    return found
