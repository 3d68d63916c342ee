"""One kind of bid in a call or auction, which comes and goes as the rows of a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bidding import Bids, RowT
from flexclear.chassis.markets.lifecycle import GatedT, Lifecycle
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page, Receipt
from flexclear.core.errors import InputError
from flexclear.core.tables import Table

FormT = TypeVar("FormT", bound=BaseModel)

Post = tuple[str, Table[FormT]]
"""A bidder, and the table that it sent."""


def withdraw_one(book: Bids[Any, Any], bid_id: str) -> None:
    book.session.delete(book.find(bid_id))


@dataclass(frozen=True)
class Desk(Generic[RowT, GatedT, FormT]):
    lifecycle: Lifecycle[GatedT]
    noun: str
    table: type[RowT]
    form: type[FormT]
    """Of a row that is posted."""
    most: int
    """Of one participant in one call or auction."""
    checked: Callable[[Bids[RowT, GatedT], Caller, Table[FormT]], Sequence[dict[str, Any]]]
    """The bids as they are to be stored. It refuses a table that has faults."""
    rows_of: Callable[[RowT], Sequence[FormT]]
    remove: Callable[[Bids[RowT, GatedT], str], None] = withdraw_one
    id_column: str = "id"
    """Rows that agree in it make one bid."""
    add_together: (
        Callable[[Session, str, Sequence[Post[FormT]]], Sequence[Receipt | None]] | None
    ) = None
    """`add` for many short tables at once. It answers None for each that it leaves to `add`."""

    def add(
        self, session: Session, caller: Caller, subject_id: str, table: Table[FormT]
    ) -> Receipt:
        book = self.book_to_change(session, caller, subject_id)
        if not table.row_numbers and not table.faults:
            raise InputError(f"the table has no {self.noun}s")
        return self.store(book, caller, table)

    def replace(
        self, session: Session, caller: Caller, subject_id: str, table: Table[FormT]
    ) -> Receipt:
        book = self.book_to_change(session, caller, subject_id)
        book.delete()
        return self.store(book, caller, table)

    def withdraw_all(self, session: Session, caller: Caller, subject_id: str) -> None:
        self.book_to_change(session, caller, subject_id).delete()

    def withdraw(self, session: Session, caller: Caller, subject_id: str, bid_id: str) -> None:
        self.remove(self.book_to_change(session, caller, subject_id), bid_id)

    def page(
        self, session: Session, caller: Caller, subject_id: str, window: Window
    ) -> Page[FormT]:
        """The window counts bids, so that none is cut in two."""
        found = self.book(session, caller, subject_id).page(window, self.rows_of)
        return Page(items=[row for own in found.items for row in own], next=found.next)

    def book(self, session: Session, caller: Caller, subject_id: str) -> Bids[RowT, GatedT]:
        subject = self.lifecycle.find(session, subject_id)
        return Bids(session, self.table, subject, caller.participant_id, self.noun)

    def book_to_change(
        self, session: Session, caller: Caller, subject_id: str
    ) -> Bids[RowT, GatedT]:
        """The gate stays open until the transaction ends."""
        subject = self.lifecycle.admit_bids(session, subject_id, caller.participant_id)
        return Bids(session, self.table, subject, caller.participant_id, self.noun)

    def store(self, book: Bids[RowT, GatedT], caller: Caller, table: Table[FormT]) -> Receipt:
        # Counted first, so that too large a table is refused without being checked.
        count = len(set(table.columns[self.id_column]))
        total = book.total_with(count, self.most)
        book.insert(self.checked(book, caller, table))
        return Receipt(subject_id=book.subject.id, accepted=count, total=total)
