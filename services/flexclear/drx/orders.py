"""Use cases: a participant's orders in an auction."""

from collections.abc import Iterator

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.bidding import Bids
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.refusals import ConflictError
from flexclear.contracts.common import Page
from flexclear.contracts.drx.api import OrderReceipt
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.orderbook.links import BlockRow, block_rows, link_faults
from flexclear.core.orderbook.orders import Order, Orders, order_faults, plain_rows
from flexclear.core.tables import Table
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.tables import AuctionRow, OrderRow, ResourceRow

MAX_ORDERS, MAX_BLOCKS = 200_000, 500
"""Of one participant in one auction."""

_ROLES = {"buy": (Role.BUYER, Role.DSO), "sell": (Role.AGGREGATOR,)}

_Book = Bids[OrderRow, AuctionRow]


def add_orders(
    session: Session, caller: Caller, auction_id: str, table: Table[Order]
) -> OrderReceipt:
    book = book_of(session, caller, auction_id).for_change(AUCTIONS)
    if not table.row_numbers and not table.faults:
        raise InputError("the table has no orders")
    return _store(book, caller, table)


def replace_orders(
    session: Session, caller: Caller, auction_id: str, table: Table[Order]
) -> OrderReceipt:
    book = book_of(session, caller, auction_id).for_change(AUCTIONS)
    book.delete()
    return _store(book, caller, table)


def withdraw_orders(session: Session, caller: Caller, auction_id: str) -> None:
    book_of(session, caller, auction_id).for_change(AUCTIONS).delete()


def withdraw_order(session: Session, caller: Caller, auction_id: str, order_id: str) -> None:
    """A block's row takes its whole block with it."""
    book = book_of(session, caller, auction_id).for_change(AUCTIONS)
    if (block := book.find(order_id).block) is None:
        book.delete(id=order_id)
    elif child := session.scalar(book.select(OrderRow.block).filter_by(parent=block).limit(1)):
        raise ConflictError(f"the block {child!r} needs this one: withdraw that first")
    else:
        book.delete(block=block)


def list_orders(session: Session, caller: Caller, auction_id: str, window: Window) -> Page[Order]:
    return book_of(session, caller, auction_id).page(window, _view)


def book_of(session: Session, caller: Caller, auction_id: str) -> _Book:
    return Bids(
        session, OrderRow, AUCTIONS.find(session, auction_id), caller.participant_id, "order"
    )


def _store(book: _Book, caller: Caller, table: Table[Order]) -> OrderReceipt:
    book.subject.refuse_own_bids(book.bidder)
    rows, rules = table.row_numbers, book.subject.rules
    total = book.total_with(len(rows), MAX_ORDERS)
    refuse(
        [
            *table.faults,
            *order_faults(table, rules.horizon, rules),
            *book.id_faults(rows, table.columns["id"]),
            *book.signature_faults(rows, "participant", table.columns["participant"]),
            *_side_faults(book, caller, table),
            # A row that is left out may be another's parent.
            *(() if table.faults else _link_faults(book, table)),
        ]
    )
    book.insert([dict(zip(Orders.model_fields, row, strict=True)) for row in plain_rows(table)])
    return OrderReceipt(auction_id=book.subject.id, accepted=len(rows), total=total)


def _side_faults(book: _Book, caller: Caller, table: Table[Order]) -> Iterator[Fault]:
    problems = {
        side: f"only the role {' or '.join(roles)} may {side}"
        for side, roles in _ROLES.items()
        if caller.roles.isdisjoint(roles)
    }
    own = {"aggregator_id": book.bidder, "operator_id": book.subject.operator_id}
    if not book.session.scalar(select(func.count()).select_from(ResourceRow).filter_by(**own)):
        problems.setdefault("sell", f"to sell, register a resource with {own['operator_id']} first")
    for row, side in zip(table.row_numbers, table.columns["side"], strict=True):
        if side in problems:
            yield Fault(row=row, column="side", message=problems[side])


def _link_faults(book: _Book, table: Table[Order]) -> Iterator[Fault]:
    if new := block_rows(table, book.bidder):
        terms = book.select(*(getattr(OrderRow, name) for name in BlockRow._fields[1:]))
        stored = book.session.execute(terms.where(OrderRow.block.is_not(None)).distinct())
        yield from link_faults([*(BlockRow(None, *row) for row in stored), *new], MAX_BLOCKS)


def _view(row: OrderRow) -> Order:
    return Order.model_validate(row, from_attributes=True)
