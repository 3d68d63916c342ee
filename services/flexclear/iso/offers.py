"""Use cases: a generator's units and an aggregator's contracts in an auction."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Generic

from sqlalchemy.orm import Session

from flexclear.chassis.bidding import Bids
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.iso.api import OfferReceipt
from flexclear.contracts.iso.offers import Contract, Unit
from flexclear.core.errors import InputError, refuse
from flexclear.core.tables import Table
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.engine.case import Timeline
from flexclear.iso.engine.inputs.contracts import contract_rows, fold_contracts
from flexclear.iso.engine.inputs.folding import Folded, ItemT, RowT
from flexclear.iso.engine.inputs.units import fold_units, unit_rows
from flexclear.iso.tables import ContractOfferRow, IsoAuctionRow, OfferRow, UnitOfferRow

MAX_OFFERS = 5000
"""Of one kind, from one participant, in one auction."""

_Book = Bids[OfferRow, IsoAuctionRow]


@dataclass(frozen=True)
class Offers(Generic[RowT, ItemT]):
    """One kind. Each offer is stored whole, and comes and goes as the rows of a table."""

    noun: str
    table: type[OfferRow]
    model: type[ItemT]
    fold: Callable[[Table[RowT], Collection[int] | None, Timeline], Folded[ItemT]]
    unfold: Callable[[ItemT], list[RowT]]

    def add(
        self, session: Session, caller: Caller, auction_id: str, table: Table[RowT]
    ) -> OfferReceipt:
        book = self._book(session, caller, auction_id).for_change(AUCTIONS)
        if not table.row_numbers and not table.faults:
            raise InputError(f"the table has no {self.noun}s")
        return self._store(book, table)

    def replace(
        self, session: Session, caller: Caller, auction_id: str, table: Table[RowT]
    ) -> OfferReceipt:
        book = self._book(session, caller, auction_id).for_change(AUCTIONS)
        book.delete()
        return self._store(book, table)

    def withdraw_all(self, session: Session, caller: Caller, auction_id: str) -> None:
        self._book(session, caller, auction_id).for_change(AUCTIONS).delete()

    def withdraw(self, session: Session, caller: Caller, auction_id: str, offer_id: str) -> None:
        book = self._book(session, caller, auction_id).for_change(AUCTIONS)
        session.delete(book.find(offer_id))

    def page(self, session: Session, caller: Caller, auction_id: str, window: Window) -> Page[RowT]:
        """The window counts offers, so that none is cut in two."""
        book = self._book(session, caller, auction_id)
        found = book.page(window, lambda row: self.model(**row.terms, id=row.id, owner=row.owner))
        return Page(items=[row for own in found.items for row in self.unfold(own)], next=found.next)

    def _book(self, session: Session, caller: Caller, auction_id: str) -> _Book:
        auction = AUCTIONS.find(session, auction_id)
        return Bids(session, self.table, auction, caller.participant_id, self.noun)

    def _store(self, book: _Book, table: Table[RowT]) -> OfferReceipt:
        auction = book.subject
        auction.refuse_own_bids(book.bidder)
        total = book.total_with(len(set(table.columns["id"])), MAX_OFFERS)
        buses = None if auction.buses is None else set(auction.buses)
        folded = self.fold(table, buses, Timeline.of(auction.horizon))
        offers = list(folded.items.values())
        refuse(
            [
                *folded.faults,
                *book.id_faults(list(folded.items), [own.id for own in offers]),
                *book.signature_faults(table.row_numbers, "owner", table.columns["owner"]),
            ]
        )
        book.insert([{"id": o.id, "terms": o.model_dump(exclude={"id", "owner"})} for o in offers])
        return OfferReceipt(auction_id=auction.id, accepted=len(offers), total=total)


UNITS = Offers("unit", UnitOfferRow, Unit, fold_units, unit_rows)
CONTRACTS = Offers("contract", ContractOfferRow, Contract, fold_contracts, contract_rows)
