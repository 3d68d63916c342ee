"""Use cases: a participant's orders in an auction."""

from collections.abc import Iterator

from sqlalchemy import select

from flexclear.chassis.markets.bid_kinds import BidKind, Records, without_lookup
from flexclear.chassis.markets.bidding import Post
from flexclear.chassis.markets.order_books import MAX_ORDERS, table_faults, withdraw_order
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, refuse
from flexclear.core.orderbook.orders import Order, Orders, plain_rows
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.tables import AuctionRow, OrderRow, ResourceRow

_ROLES = {"buy": (Role.BUYER, Role.DSO), "sell": (Role.AGGREGATOR,)}


def _check(post: Post[AuctionRow, Order]) -> Records:
    rules = post.stored.subject.rules
    refuse([*table_faults(post, rules.horizon, rules), *_side_faults(post)])
    return [dict(zip(Orders.model_fields, row, strict=True)) for row in plain_rows(post.table)]


def _side_faults(post: Post[AuctionRow, Order]) -> Iterator[Fault]:
    problems = {
        side: f"only the role {' or '.join(roles)} may {side}"
        for side, roles in _ROLES.items()
        if post.caller.roles.isdisjoint(roles)
    }
    stored, operator = post.stored, post.stored.subject.operator_id
    resources = select(ResourceRow.id).filter_by(aggregator_id=stored.bidder, operator_id=operator)
    if not stored.session.scalar(resources.limit(1)):
        problems.setdefault("sell", f"to sell, register a resource with {operator} first")
    for row, side in zip(post.table.row_numbers, post.table.columns["side"], strict=True):
        if side in problems:
            yield Fault(row=row, column="side", message=problems[side])


ORDERS = BidKind(
    AUCTIONS, "order", OrderRow, Order, MAX_ORDERS, without_lookup(_check), remove=withdraw_order
)
