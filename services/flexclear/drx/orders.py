"""Use cases: a participant's orders in an auction."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import func, select

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bid_kinds import Desk
from flexclear.chassis.markets.bidding import Bids
from flexclear.chassis.markets.order_books import MAX_ORDERS, table_faults, withdraw_order
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, refuse
from flexclear.core.orderbook.orders import Order, Orders, plain_rows
from flexclear.core.tables import Table
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.tables import AuctionRow, OrderRow, ResourceRow

_ROLES = {"buy": (Role.BUYER, Role.DSO), "sell": (Role.AGGREGATOR,)}

_Book = Bids[OrderRow, AuctionRow]


def _checked(book: _Book, caller: Caller, table: Table[Order]) -> list[dict[str, Any]]:
    rules = book.subject.rules
    refuse([*table_faults(book, table, rules.horizon, rules), *_side_faults(book, caller, table)])
    return [dict(zip(Orders.model_fields, row, strict=True)) for row in plain_rows(table)]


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


def _rows(row: OrderRow) -> list[Order]:
    return [Order.model_validate(row, from_attributes=True)]


ORDERS = Desk(AUCTIONS, "order", OrderRow, Order, MAX_ORDERS, _checked, _rows, withdraw_order)
