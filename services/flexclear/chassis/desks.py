"""One kind of bid in an auction, which comes and goes as the rows of a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.auctions import Auctions, OperatedT
from flexclear.chassis.bidding import Bids, RowT
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.contracts.common import Page, Receipt
from flexclear.core.errors import InputError
from flexclear.core.tables import Table

FormT = TypeVar("FormT", bound=BaseModel)


def withdraw_one(book: Bids[Any, Any], bid_id: str) -> None:
    book.session.delete(book.find(bid_id))


@dataclass(frozen=True)
class Desk(Generic[RowT, OperatedT, FormT]):
    auctions: Auctions[OperatedT]
    noun: str
    table: type[RowT]
    form: type[FormT]
    """Of a row that is posted."""
    most: int
    """Of one participant in one auction."""
    checked: Callable[[Bids[RowT, OperatedT], Caller, Table[FormT]], Sequence[dict[str, Any]]]
    """The bids as they are to be stored. It refuses a table that has faults."""
    rows_of: Callable[[RowT], Sequence[FormT]]
    remove: Callable[[Bids[RowT, OperatedT], str], None] = withdraw_one

    def add(
        self, session: Session, caller: Caller, auction_id: str, table: Table[FormT]
    ) -> Receipt:
        book = self._for_change(session, caller, auction_id)
        if not table.row_numbers and not table.faults:
            raise InputError(f"the table has no {self.noun}s")
        return self._store(book, caller, table)

    def replace(
        self, session: Session, caller: Caller, auction_id: str, table: Table[FormT]
    ) -> Receipt:
        book = self._for_change(session, caller, auction_id)
        book.delete()
        return self._store(book, caller, table)

    def withdraw_all(self, session: Session, caller: Caller, auction_id: str) -> None:
        self._for_change(session, caller, auction_id).delete()

    def withdraw(self, session: Session, caller: Caller, auction_id: str, bid_id: str) -> None:
        self.remove(self._for_change(session, caller, auction_id), bid_id)

    def page(
        self, session: Session, caller: Caller, auction_id: str, window: Window
    ) -> Page[FormT]:
        """The window counts bids, so that none is cut in two."""
        found = self.book(session, caller, auction_id).page(window, self.rows_of)
        return Page(items=[row for own in found.items for row in own], next=found.next)

    def book(self, session: Session, caller: Caller, auction_id: str) -> Bids[RowT, OperatedT]:
        auction = self.auctions.find(session, auction_id)
        return Bids(session, self.table, auction, caller.participant_id, self.noun)

    def _for_change(
        self, session: Session, caller: Caller, auction_id: str
    ) -> Bids[RowT, OperatedT]:
        bidder = caller.participant_id
        return Bids.for_change(session, self.table, self.auctions, auction_id, bidder, self.noun)

    def _store(self, book: Bids[RowT, OperatedT], caller: Caller, table: Table[FormT]) -> Receipt:
        book.subject.refuse_own_bids(book.bidder)
        bids = self.checked(book, caller, table)
        total = book.total_with(len(bids), self.most)
        book.insert(bids)
        return Receipt(subject_id=book.subject.id, accepted=len(bids), total=total)
