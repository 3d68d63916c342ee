"""One participant's bids in one call or auction. Nobody else sees them before the gate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from sqlalchemy import delete, func, insert, select
from sqlalchemy.orm import Session

from flexclear.chassis.database import Base, serialise
from flexclear.chassis.gates import GatedT, Lifecycle
from flexclear.chassis.paging import ItemT, Window
from flexclear.chassis.refusals import NotFoundError
from flexclear.contracts.common import Page
from flexclear.core.errors import Fault, InputError, quote

RowT = TypeVar("RowT", bound=Base)

_MOST_LISTED_IDS = 1000
_LONGEST_ID = 100  # a case puts the bidder's name before it


@dataclass(frozen=True)
class Bids(Generic[RowT, GatedT]):
    """The table's primary key is the call or auction, the bidder, and the bidder's own `id`."""

    session: Session
    table: type[RowT]
    subject: GatedT
    bidder: str
    noun: str

    def for_change(self, lifecycle: Lifecycle[GatedT]) -> Self:
        # Two requests of one bidder must not both pass a check that only one of them fits.
        serialise(self.session, f"bids {self.bidder}")
        lifecycle.admit_bids(self.session, self.subject)
        return self

    def select(self, *columns: Any) -> Any:
        return select(*columns).select_from(self.table).filter_by(**self._key)

    def find(self, bid_id: str) -> RowT:
        if (row := self.session.get(self.table, self._key | {"id": bid_id})) is None:
            raise NotFoundError(self.noun, bid_id)
        return row

    def page(self, window: Window, view: Callable[[RowT], ItemT]) -> Page[ItemT]:
        return window.of_query(self.session, self.select(self.table), self._id, view)

    def total_with(self, count: int, most: int) -> int:
        total: int = self.session.execute(self.select(func.count())).scalar_one() + count
        if total > most:
            raise InputError(f"one participant may have at most {most:,} {self.noun}s here")
        return total

    def id_faults(self, rows: Sequence[int | None], ids: Sequence[str]) -> Iterator[Fault]:
        existing = self.select(self._id)
        existing = existing.where(self._id.in_(ids)) if len(ids) <= _MOST_LISTED_IDS else existing
        taken = set(self.session.scalars(existing))
        for row, name in zip(rows, ids, strict=True):
            if name in taken:
                message = f"you have the {self.noun} {quote(name)} already; use PUT to replace it"
                yield Fault(row=row, column="id", message=message)
            if len(name) > _LONGEST_ID:
                message = f"should have at most {_LONGEST_ID} characters"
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
        if bids:
            statement, key = insert(self.table).execution_options(render_nulls=True), self._key
            self.session.execute(statement, [{**bid, **key} for bid in bids])

    def delete(self, **only: object) -> None:
        self.session.execute(delete(self.table).filter_by(**self._key, **only))

    @property
    def _key(self) -> dict[str, str]:
        subject, bidder, _ = (column.name for column in self.table.__table__.primary_key)
        return {subject: self.subject.id, bidder: self.bidder}

    @property
    def _id(self) -> Any:
        return self.table.__mapper__.attrs["id"].class_attribute
